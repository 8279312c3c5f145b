"""Questions that take many clearings: comparisons, sweeps and valuations."""
