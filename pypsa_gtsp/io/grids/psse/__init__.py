"""PSS/E cases and their companion files."""
