"""The market inside a user's own `n.optimize` call."""

from dataclasses import replace

import linopy
import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp import _internals
from pypsa_gtsp.clearing.least_reserve import least_reserve
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.prices import fixed_integer_prices
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.clearing.record import Record, option_attributes
from pypsa_gtsp.components import storage
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.components.kinds.commitment import COMMITTABLE
from pypsa_gtsp.errors import InfeasibleError, InputError, SolverError
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.columns import ASSETS
from pypsa_gtsp.market.commitments import Committables
from pypsa_gtsp.market.offers import NEGLIGIBLE_MW, can_switch, offers_in
from pypsa_gtsp.model.formulation import DEFINITIONS, define_market
from pypsa_gtsp.model.limits import bounded_flows, write_flow_bounds_as_rows
from pypsa_gtsp.model.matrices import Matrices
from pypsa_gtsp.model.readout import Values
from pypsa_gtsp.model.reserves import HELD, SHORTAGE
from pypsa_gtsp.model.voltage_law import PYPSA_VOLTAGE_LAW, define_voltage_law
from pypsa_gtsp.model.wiring import wire
from pypsa_gtsp.settlement import as_tree
from pypsa_gtsp.settlement.markets.participants import participants_attribute
from pypsa_gtsp.settlement.settle import settle_frames, settle_horizon
from pypsa_gtsp.solve import Solution, SolverSettings, Status, optimality
from pypsa_gtsp.solve.foreign import LIMITS, has_point, proven_bound
from pypsa_gtsp.solve.integers import gap_above
from pypsa_gtsp.solve.ties import SLIGHT, break_ties

_FINGERPRINT = "gtsp_fingerprint"
_SAFE_WEIGHT = 1e-3


def add_market(n: pypsa.Network) -> None:
    m = _internals.stored_model(n)
    if m is None:
        raise InputError("The network has no model. Pass this function to n.optimize as extra_functionality.")
    if _FINGERPRINT in m.parameters.attrs or any(name.startswith("gtsp-") for name in m.variables):
        raise InputError("The market is in this model already. n.gtsp.clear adds it by itself.")
    market = _options_of_model(n).market_of(n)
    _refuse_what_only_clear_secures(m, market)
    _refuse_an_unknown_past(market)
    with _internals.quiet():
        b = define_market(m, market, "gtsp")
        has_cycles = PYPSA_VOLTAGE_LAW in m.constraints
        has_shifters = any(o.largest_shift.any() for o in offers_in(market))
        if market.system.taken_out.any() or (has_cycles and (has_shifters or can_switch(market))):
            # PyPSA's cycles know nothing of these shifts, and run through the branches that are out.
            m.remove_constraints([PYPSA_VOLTAGE_LAW] * has_cycles)
            define_voltage_law(b)
    m.parameters.attrs[_FINGERPRINT] = _fingerprint(n)


def _refuse_what_only_clear_secures(m: linopy.Model, market: Market) -> None:
    def active(kind: str) -> bool:
        return market.has(kind) and bool(market[kind].active.any())

    if active("Contingency"):
        raise InputError(
            "The network has an active Contingency, which n.optimize cannot honour. "
            "Use n.gtsp.clear(outages='listed'), or set active=False."
        )
    if any("-security-for-" in name for name in m.constraints) and (
        active("Rating") or active("PlannedOutage")
    ):
        raise InputError(
            "PyPSA's own post-outage constraints know nothing of a Rating or a PlannedOutage. "
            "Use n.gtsp.clear(outages=...)."
        )


def _refuse_an_unknown_past(market: Market) -> None:
    """PyPSA takes the past of a later snapshot from its last solution, which our rows do not read."""
    if market.system.positions[0] and any(Committables(market, c).has_own_rules.any() for c in COMMITTABLE):
        raise InputError(
            "With a Commitment's status or start_up_costs, n.optimize must begin at the first snapshot. "
            "Use n.gtsp.clear(window=...) for a rolling horizon."
        )


def read_results(n: pypsa.Network, **settings: object) -> xr.DataTree:
    m = _internals.stored_model(n)
    if m is None or _FINGERPRINT not in m.parameters.attrs:
        raise InputError(
            "There is no market to read. `results` follows "
            "n.optimize(extra_functionality=n.gtsp.extra_functionality). Otherwise call n.gtsp.clear(), "
            "or open a stored result with gtsp.open_result."
        )
    if m.parameters.attrs[_FINGERPRINT] != _fingerprint(n):
        raise InputError("The network or its market has changed since the model was built. Solve it again.")
    if m.termination_condition in ("infeasible", "infeasible_or_unbounded"):
        raise InfeasibleError(f"The model is {m.termination_condition}. Call n.gtsp.clear to find the cause.")
    options = _options_of_model(n, extra_functionality=add_market, **settings)
    market = options.market_of(n)
    with _internals.quiet():
        problem, solution = _priced_solution(m, market)
        solution = _with_least_reserve(problem, solution)
    readout = problem.read(Values.of(problem.program, solution))
    groups = settle_horizon(market, settle_frames(readout, options.reference_bus), options.ftr_price)
    attrs = Record.of("full", readout, solution).attributes() | option_attributes(market, options)
    return as_tree(groups, attrs | {"kind": "nodal"} | participants_attribute(market))


def _priced_solution(m: linopy.Model, market: Market) -> tuple[Problem, Solution]:
    """Take the solver's own solution, and solve again where its duals are not prices."""
    has_integers = bool(list(m.integers) or list(m.binaries) or list(m.variables.sos))
    stopped = has_integers and m.termination_condition in LIMITS and has_point(m)
    # An interior point without crossover may end short of a verdict. A linear program is solved again anyway.
    unproven = m.termination_condition in ("unknown", "suboptimal") and not has_integers
    if m.status != "ok" or not (m.termination_condition == "optimal" or stopped or unproven):
        hint = " n.gtsp.clear solves integers with quadratic costs." * (has_integers and m.is_quadratic)
        raise SolverError(
            f"The model has no optimum: it ended with {m.termination_condition or 'no solve'!r}.{hint}"
        )
    if list(m.variables.sos):
        raise InputError("A model with special ordered sets can be priced only by n.gtsp.clear.")
    source = m.matrices
    x, row_count = np.nan_to_num(source.sol), len(source.b)
    own = m.copy() if bounded_flows(m) else m
    write_flow_bounds_as_rows(own)
    matrices = Matrices(own, market.system)
    problem = Problem(market, matrices, wire(matrices, market), False, SolverSettings())
    program = matrices.program
    has_duals = (
        any("dual" in rows for _, rows in m.constraints.items()) and len(program.row_lower) == row_count
    )
    if (
        has_duals
        and not has_integers
        and program.hessian is None
        and problem.wiring.weight.min() >= _SAFE_WEIGHT
    ):
        solution = Solution(Status.OPTIMAL, x, np.nan_to_num(source.dual))
        if optimality.holds(program, solution, optimality.EXACT):
            return problem, solution
    # With integers every dual is zero, HiGHS biases those of a quadratic program, a solver's
    # tolerances swamp the costs of a frame of tiny weight, and some solvers' duals are wrong.
    solution = fixed_integer_prices(problem, problem.engine(), Solution(Status.OPTIMAL, x))
    if not solution.found:
        raise SolverError("The solver's schedule is not feasible, so it has no prices.")
    gap = gap_above(proven_bound(m), program, solution.x) if has_integers else 0.0
    return problem, replace(solution, status=Status.STOPPED if stopped else Status.OPTIMAL, gap=gap)


def _with_least_reserve(problem: Problem, solution: Solution) -> Solution:
    """PyPSA has written the solver's dispatch into the network, so that moves only if it must."""
    program = problem.program
    is_reserve = problem.matrices.columns_named(f"{HELD}|{SHORTAGE}-.*")
    for allowed in (program.with_fixed(~is_reserve, solution.x), program):
        preference = least_reserve(problem, program, solution)
        other = break_ties(problem.solve, allowed, solution, preference)
        if preference @ (solution.x - other.x) > SLIGHT * NEGLIGIBLE_MW:
            solution = other
    return solution


def _options_of_model(n: pypsa.Network, **settings: object) -> Options:
    snapshots = _internals.modelled_snapshots(n)
    if not n.snapshots[np.sort(n.snapshots.get_indexer(snapshots))].equals(snapshots):
        raise InputError("The model's snapshots must be in the network's order.")
    return Options.parse(
        snapshots=snapshots, multi_investment_periods=_internals.weighs_periods(n), **settings
    )


def _fingerprint(n: pypsa.Network) -> str:
    """A text that changes with any input of the model. Rights do not enter it, so they may change."""
    tables = [n.snapshot_weightings, n.investment_period_weightings, n.scenario_weightings]
    for c in (n.c[component] for component in ASSETS):
        # PyPSA itself chooses the slack generators, as it solves.
        inputs = c.defaults.index[c.defaults.status != "Output"].difference(["control"])
        tables += [c.static[inputs.intersection(c.static.columns)]]
        tables += [c.dynamic[name] for name in inputs if name in c.dynamic]
        tables += list(c.piecewise.values())
    hashes = [pd.util.hash_pandas_object(table).sum() for table in tables if table.size]
    kinds = [KINDS[kind] for kind in (*DEFINITIONS, "Hub", "Rating", "PlannedOutage", "Commitment")]
    return f"{hashes} {storage.fingerprint(n, kinds)}"
