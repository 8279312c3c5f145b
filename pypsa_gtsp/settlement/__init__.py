"""Prices, rents and payoffs from a solution, and the checks on them."""
