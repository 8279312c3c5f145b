"""The least and the greatest value of each price, over all optimal duals."""

import json
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import scipy.sparse as sp
import xarray as xr

from pypsa_gtsp.arrays import name_coordinate
from pypsa_gtsp.clearing.formulation import Formulation
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.pipeline import Pipeline
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.clearing.runner import WindowTask
from pypsa_gtsp.clearing.uniqueness import PATH_KINDS, price_differences, price_freedom, prices_of
from pypsa_gtsp.components.values import as_list
from pypsa_gtsp.components.variables import PRICE, attributes
from pypsa_gtsp.errors import InfeasibleError, InputError, require_choice, warn
from pypsa_gtsp.explanations.cleared import chosen_names, located, own_audit, path_between
from pypsa_gtsp.explanations.decisions import decisions
from pypsa_gtsp.settlement import Groups, expectation
from pypsa_gtsp.settlement.verify import TOLERANCE
from pypsa_gtsp.settlement.verify.audit import Audit, breach, mismatch
from pypsa_gtsp.solve import Engine, Solution
from pypsa_gtsp.solve.integers import with_integers_fixed

RANGE = {"low": (PRICE, "least optimal value"), "high": (PRICE, "greatest optimal value")}

_LEEWAY = 1e-5


class _WithKnownIntegers(Formulation):
    """Takes the integers from a result, in place of searching for them."""

    def __init__(self, result: Audit, task: WindowTask) -> None:
        super().__init__(task)
        self._result = result

    def optimum(self, engine: Engine) -> Solution:
        problem, program = self.problem, self.problem.program
        if program.integer is None:
            return super().optimum(engine)
        columns, values = decisions(problem, self._result)
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[columns] = np.clip(values - _LEEWAY, lower[columns], upper[columns])
        upper[columns] = np.clip(values + _LEEWAY, lower[columns], upper[columns])
        found = problem.solve(replace(program, lower=lower, upper=upper), engine)
        return problem.solve(with_integers_fixed(program, found.x), engine) if found.found else found


def _window_ranges(
    sums: sp.csr_array, has_own_rows: bool, problem: Problem, priced: Solution, groups: Groups
) -> list[Any]:
    """`sums` are by (sum, bus or flowgate)."""
    freedom, system = price_freedom(problem, priced, has_own_rows), problem.market.system
    ends = np.stack([prices_of(groups) @ sums.T] * 2)
    for frame in freedom.frames(sums):
        ends[:, frame] += freedom.room(frame, *freedom.slopes(frame, sums))
    return [(system.positions, ends.reshape(2, *system.frames.shape, -1))]


def price_ranges(
    n: pypsa.Network,
    result: xr.DataTree,
    buses: Any,
    source: Any,
    sink: Any,
    kind: str | None,
    names: Any,
    **given: Any,
) -> xr.Dataset:
    is_path = source is not None or sink is not None
    if (buses is not None) + is_path + (kind is not None) > 1 or (names is not None and kind is None):
        raise InputError("price_ranges takes either buses, or source and sink, or a kind with any names.")
    audit = own_audit(n, result, "price_ranges")
    if "zones" in audit.groups:
        raise InputError("price_ranges takes a nodal clearing, and this one is zonal.")
    if audit.pricing != "fixed":
        raise InputError(f"price_ranges takes only pricing='fixed', and this result has {audit.pricing!r}.")
    market, system = audit.market, audit.system
    if kind is not None:
        require_choice("kind", kind, PATH_KINDS)
        chosen = chosen_names(system.names(kind), kind, names)
        labels, sums = system.names(kind)[chosen], price_differences(market, kind)[chosen]
    else:
        wanted = system.buses if buses is None else as_list(buses)
        labels = pd.Index(map(str, wanted), dtype=object)
        sums = -path_between(market, source, sink) if is_path else located(market, "buses:", list(labels))
        sums = sp.hstack([sums, sp.csr_array((sums.shape[0], len(system.names("Flowgate"))))], format="csr")
    ends = _ends(audit, _options(result, audit, given), sums, result.attrs.get("status") != "suboptimal")
    ends[:, ~system.has_price] = np.nan
    dims = (*system.frames.dims, "name")
    data = {name: (dims, end + 0.0, attributes(RANGE, name)) for name, end in zip(RANGE, ends, strict=True)}
    if is_path:
        return xr.Dataset(data, system.frames.coords, {"source": str(source), "sink": str(sink)}).isel(name=0)
    return xr.Dataset(data, {**system.frames.coords, "name": name_coordinate(labels)})


def _options(result: xr.DataTree, audit: Audit, given: dict[str, Any]) -> Options:
    """The audit's market has the security rules already."""
    if audit.has_own_rows and "extra_functionality" not in given:
        raise InputError(
            "The result's model may have had constraints of your own, which affect its prices. "
            "Pass the same extra_functionality to price_ranges, or None if it added only the market."
        )
    if fixed := [
        key for key in given if key in result.attrs and key not in ("engine", "extra_functionality")
    ]:
        raise InputError(f"price_ranges takes {fixed[0]} from the result.")
    recorded = json.loads(result.attrs.get("model_options", "{}"))
    options = Options.parse(
        **recorded | given,
        mode=audit.mode,
        multi_investment_periods=audit.system.weighs_periods,
    )
    # Windows that hand on a state must end as they did, which the same engine sees to.
    engine = given.get("engine", result.attrs.get("engine", "auto") if options.window else "auto")
    return replace(options.in_one_process(), engine=engine)


def _ends(audit: Audit, options: Options, sums: sp.csr_array, is_optimal: bool) -> np.ndarray:
    """By (end, *frames, sum). A result does not hold every integer, so a second try searches them again."""
    system = audit.system
    prices = (prices_of(audit.groups) @ sums.T).reshape(*system.frames.shape, -1)
    # Nor does it hold those of the snapshots that a window looked ahead to.
    known = partial(_WithKnownIntegers, audit)
    check = partial(_window_ranges, sums, bool(options.extra_functionality))
    has_dropped = options.overlap or options.partitions > 1
    if has_dropped and not is_optimal and not options.solver.options:
        warn(
            "The result lacks the statuses that its windows looked ahead to, so price_ranges searches again "
            "with no gap, which can take hours. Pass the clearing's mip_rel_gap, or clear again with "
            "commitment=result and use that result."
        )
    tries: list[Any] = [Formulation] if has_dropped else [known, Formulation] if is_optimal else [known]
    for formulation in tries:
        pipeline = Pipeline(formulation, price_check=check, explains_infeasibility=False)
        try:
            # The clearing has given its warnings already.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                again = pipeline.clear(audit.market, options)
        except InfeasibleError:
            continue
        # Each window overwrites the overlap of the one before.
        ends = np.zeros((2, *prices.shape))
        for positions, part in again.findings:
            ends[..., np.searchsorted(system.positions, positions), :] = part
        outside = np.maximum(ends[0] - prices, prices - ends[1]) * audit.has_price
        if breach(outside, audit.lmp) <= TOLERANCE and _is_alike(audit.groups, again.groups, options):
            # Where there is no choice, both ends are the very price that was reported.
            return np.where(
                ends[0] == ends[1], prices, [np.minimum(ends[0], prices), np.maximum(ends[1], prices)]
            )
    raise InputError(
        "The result is not an optimum of this network. If the network has not changed, pass price_ranges the "
        "options of that clearing, such as transmission_losses, window or solver_name."
    )


def _is_alike(old: Groups, new: Groups, options: Options) -> bool:
    """Any optimum has the same duals, but a window starts from the levels at which the last one ended."""
    welfare = (
        float(expectation(each["totals"].welfare) - each["totals"].capital_cost) for each in (old, new)
    )
    stores = ("storage_units", "stores") if options.window else ()
    ends = {"snapshot": slice((options.window or 1) - 1, -1, options.window)}
    levels = (mismatch(old[group].stored[ends].data, new[group].stored[ends].data) for group in stores)
    return max([mismatch(*welfare), *levels]) <= TOLERANCE
