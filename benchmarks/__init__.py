"""Benchmarks against plain PyPSA. `make bench` runs them all; `make bench ONLY=word` runs some."""
