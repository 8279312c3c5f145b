"""The settlement between a day-ahead market and the real-time market that follows it."""
