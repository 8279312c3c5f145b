"""One module a capability. Each has a list `BENCHMARKS`."""
