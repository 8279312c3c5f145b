"""Clear one market in several modes and at many values of one number."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, islice
from typing import Any

import linopy
import numpy as np
import xarray as xr

from pypsa_gtsp.clearing.least_reserve import least_reserve
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.pipeline import Pipeline
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.clearing.record import Record, option_attributes
from pypsa_gtsp.clearing.result import Cleared, Horizon
from pypsa_gtsp.clearing.runner import WindowTask, run_windows
from pypsa_gtsp.clearing.unpriced import refuse_unpriced_features
from pypsa_gtsp.clearing.windows import Plan
from pypsa_gtsp.errors import InfeasibleError
from pypsa_gtsp.market import Market, System
from pypsa_gtsp.model.matrices import Matrices
from pypsa_gtsp.model.readout import Readout, Values
from pypsa_gtsp.model.wiring import wire
from pypsa_gtsp.settlement import Groups
from pypsa_gtsp.settlement.settle import settle_frames, settle_horizon
from pypsa_gtsp.settlement.tree import BATCH, blanked, gather
from pypsa_gtsp.solve import Solution, Status
from pypsa_gtsp.solve.ties import break_ties
from pypsa_gtsp.studies.segments import find_segments
from pypsa_gtsp.studies.tasks import Share, run_shares
from pypsa_gtsp.studies.variations import Variation

# Points times columns that are settled at once: a few hundred megabytes.
_BATCH_SIZE = 4_000_000


@dataclass(frozen=True, eq=False)
class Batch:
    """The result in one mode at one value, or at several along a first dimension."""

    mode: str
    values: np.ndarray
    groups: Groups
    records: list[Record]


@dataclass(frozen=True, eq=False)
class _Solved:
    mode: str
    value: float
    problem: Problem
    numbers: Values
    record: Record


def clear_at_values(
    market: Market,
    options: Options,
    variation: Variation,
    values: np.ndarray,
    modes: Sequence[str],
    study: xr.Coordinates,
) -> tuple[Groups, dict[str, Any]]:
    """Return the groups and attributes of a result on `study`, whose points are each value in each mode.

    A point at which the market cannot clear is NaN, and false in `totals.feasible`.
    """
    rising = np.sort(values)
    if (plan := _common_plan(market, options, variation, rising)) is None:
        batches = list(_afresh(market, options, variation, rising, modes))
    elif len(plan.windows) == 1:
        shares = run_shares(_clear_share, market, options, plan, rising, variation, modes, True)
        batches = [batch for _, _, found in shares for batch in found]
    else:
        batches = list(_by_window(market, options, plan, variation, rising, modes))

    attrs = option_attributes(market, options) | {"kind": "nodal"}
    if records := [record for batch in batches for record in batch.records]:
        attrs |= Record.loosest(records).attributes()
    return _joined(market, batches, values, modes, study), attrs


def _common_plan(market: Market, options: Options, variation: Variation, rising: np.ndarray) -> Plan | None:
    """Check the lowest and highest value. Return a plan whose models can serve all values, if any can."""
    extremes = [variation.applied(market, value) for value in np.unique(rising[[0, -1]])]
    plan, *others = (Plan.of(each, options) for each in extremes)
    # A user's own function may do anything with the value, and a rolling horizon has a past for each.
    if options.pricing != "fixed":
        return None
    if options.extra_functionality or plan.is_rolling or any(other != plan for other in others):
        return None
    return plan if all(_has_grid_of(market, each) for each in extremes) else None


def _has_grid_of(market: Market, other: Market) -> bool:
    """The grid and the outages' factors are no part of the program, so a change in them would go unseen."""

    def grid_of(system: System) -> Iterator[np.ndarray]:
        yield from (system.grid.impedance, system.grid.in_service, system.fixed_shift, system.active("Link"))
        yield np.nan_to_num(system.dense("Line", "num_parallel"))
        if any(outage.is_listed for outage in market.rules.outages):
            yield from (
                *(system.dense("Generator", attribute) for attribute in ("p_nom", "sign")),
                *(system.port_rate("Link", port) for port in system.ports("Link")),
            )

    return all(map(np.array_equal, grid_of(market.system), grid_of(other.system)))


def _joined(
    market: Market, batches: list[Batch], values: np.ndarray, modes: Sequence[str], study: xr.Coordinates
) -> Groups:
    order = np.argsort(values)
    parts = [
        (
            order[np.searchsorted(values[order], batch.values)] * len(modes) + modes.index(batch.mode),
            batch.groups,
        )
        for batch in batches
    ]
    groups = gather(parts or [(np.array(0), _infeasible_result(market))], study)
    feasible = groups["totals"].capital_cost.notnull().drop_attrs(deep=False)
    groups["totals"]["feasible"] = feasible.assign_attrs(units="1", long_name="whether the market clears")
    return groups


def _infeasible_result(market: Market) -> Groups:
    """Every group of a result, with NaN for every number."""
    matrices = Matrices(linopy.Model(), market.system)
    values = Values.of(matrices.program, Solution(Status.INFEASIBLE))
    readout = Readout(market, matrices, wire(matrices, market), values)
    return blanked(settle_horizon(market, settle_frames(readout, ()), "congestion"))


def _afresh(
    market: Market, options: Options, variation: Variation, values: np.ndarray, modes: Sequence[str]
) -> Iterator[Batch]:
    jobs = [partial(_clear_point, variation, value, mode) for value in values for mode in modes]
    finished = run_windows(jobs, market, options, Plan.whole(market.system), "Solving")
    return (batch for _, _, batch in finished if batch)


def _clear_point(variation: Variation, value: float, mode: str, task: WindowTask) -> Batch | None:
    options = replace(task.options, mode=mode)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        # The rules have been warned of once, for the whole study.
        market = options.secured(variation.applied(task.market, value))
    refuse_unpriced_features(market, options.pricing, options.model)
    try:
        cleared = Pipeline(explains_infeasibility=False).clear(market, options)
    except InfeasibleError:
        return None
    return Batch(mode, np.array(value), cleared.groups, [cleared.record])


def _by_window(
    market: Market,
    options: Options,
    plan: Plan,
    variation: Variation,
    values: np.ndarray,
    modes: Sequence[str],
) -> Iterator[Batch]:
    """Each window's model serves all points, and is dropped before the next is built."""
    horizons: dict[tuple[str, float], Horizon] = defaultdict(lambda: Horizon(market.system))
    for window, _, batches in run_shares(
        _clear_share, market, options, plan, values, variation, modes, False
    ):
        for batch in batches:
            horizons[batch.mode, float(batch.values)].add(window, Cleared(batch.groups, {}, batch.records[0]))
    for mode, value in list(horizons):
        if len((horizon := horizons.pop((mode, value))).windows) == len(plan.windows):
            whole = horizon.joined()
            groups = settle_horizon(
                variation.viewed(market, value), whole.groups, options.ftr_price, mode=mode
            )
            yield Batch(mode, np.array(value), groups, [whole.record])


def _clear_share(share: Share, variation: Variation, modes: Sequence[str], is_horizon: bool) -> list[Batch]:
    """Clear a share's points, and leave out the infeasible. A mere window is settled point by point."""
    solved = share.tracked(_solve_share(share, variation, modes), len(modes) * len(share.points))
    batches: list[Batch] = []
    for problem, points in groupby(filter(None, solved), lambda point: point.problem):
        size = max(_BATCH_SIZE // max(len(problem.program.cost), 1), 1) if is_horizon else 1
        while run := list(islice(points, size)):
            batches += _settled(share, variation, run, is_horizon)
    return batches


def _solve_share(share: Share, variation: Variation, modes: Sequence[str]) -> Iterator[_Solved | None]:
    """Yield each point, or None for one that is infeasible."""
    for mode in modes:
        for segment in find_segments(partial(share.problem, variation, mode), share.points):
            problem = segment.problem
            engine = problem.lasting_engine() if len(segment.values) > 1 else None
            for value in segment.values:
                program = segment.program_at(value)
                solution = problem.solve(program, engine)
                if not solution.found:
                    yield None
                    continue
                preference = least_reserve(problem, program, solution)
                solution = break_ties(partial(problem.solve, engine=engine), program, solution, preference)
                numbers = Values.of(program, solution)
                record = Record.of(problem.engine_name, problem.read(numbers), solution)
                yield _Solved(mode, value, problem, numbers, record)


def _settled(share: Share, variation: Variation, run: list[_Solved], is_horizon: bool) -> Iterator[Batch]:
    """Settle feasible points of one problem: all at once, where the market can hold all their values."""
    problem, mode, options = run[0].problem, run[0].mode, share.options

    def settle(market: Market, numbers: Values, study: xr.Coordinates | None = None) -> Groups:
        groups = settle_frames(problem.read(numbers, study, market), options.reference_bus)
        return settle_horizon(market, groups, options.ftr_price, study, mode=mode) if is_horizon else groups

    values = np.array([point.value for point in run])
    study = xr.Coordinates({BATCH: values})
    if len(run) > 1 and (market := variation.stacked(share.market, xr.DataArray(values, study))):
        numbers = Values.stack([point.numbers for point in run])
        yield Batch(mode, values, settle(market, numbers, study), [point.record for point in run])
        return
    for point in run:
        groups = settle(variation.viewed(share.market, point.value), point.numbers)
        yield Batch(mode, np.array(point.value), groups, [point.record])
