"""The adjustment auction: relieve congestion, and allocate it to the transactions that cause it."""
