"""Prices, rents and payoffs from a solution, and the checks on them. Nothing here solves or changes anything."""
