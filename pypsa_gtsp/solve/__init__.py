"""The engines. They know matrices and the grid, and no kind of component."""

from pypsa_gtsp.solve.program import Program, Rows, Solution, Status
from pypsa_gtsp.solve.solver import FEASIBILITY, Engine, Solver, SolverSettings

__all__ = ["FEASIBILITY", "Engine", "Program", "Rows", "Solution", "Solver", "SolverSettings", "Status"]
