"""The simultaneous feasibility test of financial transmission rights, and their auction."""
