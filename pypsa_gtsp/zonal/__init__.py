"""Zonal markets: by transfer capacities or flow-based, and what their redispatch costs."""
