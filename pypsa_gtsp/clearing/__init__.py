"""Clear a market: plan its windows, build, solve and settle each, and join the results."""
