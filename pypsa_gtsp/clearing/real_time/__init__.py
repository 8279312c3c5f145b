"""The real-time market: a nodal clearing that starts from a day-ahead result and keeps its commitment."""
