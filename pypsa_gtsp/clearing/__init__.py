"""Clear a market: `runner` takes each window through the stages of `pipeline`."""
