"""The engines. They know matrices and the grid, and no kind of component."""
