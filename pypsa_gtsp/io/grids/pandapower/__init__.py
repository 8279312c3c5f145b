"""pandapower networks, read as data without importing pandapower."""
