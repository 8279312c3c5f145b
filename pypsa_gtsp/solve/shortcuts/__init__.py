"""Short cuts that make the engines fast. Each is one module, and changes no optimum."""

from pypsa_gtsp.solve import tuning
from pypsa_gtsp.solve.lazy import LazyEngine
from pypsa_gtsp.solve.program import Program
from pypsa_gtsp.solve.reduced import ReducedBlock
from pypsa_gtsp.solve.shortcuts.angle_form import BlockWithAngleForm
from pypsa_gtsp.solve.shortcuts.batches import BatchingEngine
from pypsa_gtsp.solve.shortcuts.column_pinning import ColumnPinning
from pypsa_gtsp.solve.shortcuts.column_screening import ColumnScreening
from pypsa_gtsp.solve.shortcuts.decoupled_start import DecoupledStart
from pypsa_gtsp.solve.shortcuts.neighbourhood_search import search_neighbourhoods
from pypsa_gtsp.solve.shortcuts.piecewise_quadratic import PiecewiseQuadratic
from pypsa_gtsp.solve.solver import Engine, Solver, SolverSettings
from pypsa_gtsp.solve.wiring import Wiring


def fast_solver(settings: SolverSettings) -> Solver:
    solver = Solver(settings)
    if "column_screening" in tuning.SHORTCUTS:
        solver.highs = ColumnScreening(settings.options_of("highs"), solver.worker)
    if "column_pinning" in tuning.SHORTCUTS:
        solver.piqp = ColumnPinning(settings.options_of("piqp"))
    if "piecewise_quadratic" in tuning.SHORTCUTS and settings.name is None:
        solver.piqp = solver.rough = PiecewiseQuadratic(solver.piqp, solver.worker)
    if "neighbourhood_search" in tuning.SHORTCUTS and settings.is_built_in:
        solver.heuristics.append(search_neighbourhoods)
    return solver


def fast_lazy_engine(program: Program, wiring: Wiring, solver: Solver, split: bool) -> Engine:
    def new_engine(program: Program, wiring: Wiring, split: bool = True) -> LazyEngine:
        block = BlockWithAngleForm if "angle_form" in tuning.SHORTCUTS else ReducedBlock
        engine = BatchingEngine if "batches" in tuning.SHORTCUTS else LazyEngine
        return engine(program, wiring, solver, split, block)

    engine = new_engine(program, wiring, split)
    return DecoupledStart(engine, new_engine) if "decoupled_start" in tuning.SHORTCUTS else engine
