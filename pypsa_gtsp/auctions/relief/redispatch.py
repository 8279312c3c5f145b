"""Make adjustment offers from the generators' room above and below the preferred schedule."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp.arrays import ever
from pypsa_gtsp.auctions.relief.freedom import generator_range, restraints
from pypsa_gtsp.auctions.relief.schedule import TOLERANCE, Schedule, scheduled_market
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.components import editing, storage
from pypsa_gtsp.components.kinds.adjustments import ADJUSTMENT_OFFER
from pypsa_gtsp.components.parsing import Faults, Given
from pypsa_gtsp.components.references import Directory, static_table
from pypsa_gtsp.components.values import as_list
from pypsa_gtsp.errors import InputError, listing, raise_faults, require_flag
from pypsa_gtsp.market import System

# An offer must be finite. This is beyond any real overload.
_UNLIMITED_MW = 1e6


@dataclass(frozen=True)
class Pricing:
    """See `MarketAccessor.add_redispatch_offers`."""

    markup: Any
    relative_markup: Any
    steps: int
    ignore_coupling: bool

    def __post_init__(self) -> None:
        if not (isinstance(self.steps, Integral) and int(self.steps) > 0):
            raise InputError(f"steps is {self.steps!r}, but must be a positive whole number.")
        require_flag("ignore_coupling", self.ignore_coupling)


@dataclass(frozen=True, eq=False)
class Steps:
    """Stretches of the generators' dispatch, each to become an offer. Arrays are by (*frames, step)."""

    names: pd.Index
    generator: np.ndarray
    """By step."""
    start: np.ndarray
    end: np.ndarray
    slope: np.ndarray
    """The linear part of the marginal cost."""


def add_redispatch_offers(
    n: pypsa.Network, generators: Any, pricing: Pricing, result: xr.DataTree | None, options: Options
) -> None:
    chosen = _chosen(n, generators)
    markups = [_markups(option, getattr(pricing, option), chosen) for option in ("markup", "relative_markup")]
    market, schedule = scheduled_market(n, result, options)
    system = market.system
    positions = system.names("Generator").get_indexer(chosen)
    if not pricing.ignore_coupling:
        raise_faults(list(_couplings(system, positions)))
    steps = _steps(system, schedule, positions, pricing.steps)
    owners = system.names("Generator")[steps.generator]
    values = _offers(system, schedule, steps, *(markup[owners].to_numpy() for markup in markups))
    labels = {"bus": list(system.table("Generator").bus[owners]), "generator": list(owners)}
    _replace_offers(n, system.positions, steps.names, labels, values)


def _chosen(n: pypsa.Network, generators: Any) -> pd.Index:
    buses = static_table(n, "Generator").bus
    on_grid = buses.index[buses.isin(Directory(n).grid_buses)]
    if generators is None:
        if on_grid.empty:
            raise InputError("The network has no generator at a grid bus, so there is no room to offer.")
        return on_grid
    names = pd.Index(as_list(generators)).map(str)
    faults = ["generators is empty."] if names.empty else []
    if len(unknown := names.difference(buses.index)):
        faults.append(f"The network has no Generator {listing(map(repr, unknown))}.")
    if len(off_grid := names.difference(on_grid).difference(unknown)):
        faults.append(f"Generator {listing(map(repr, off_grid))}: its bus is not a grid bus.")
    raise_faults(faults)
    return on_grid[on_grid.isin(names)]


def _markups(option: str, value: Any, generators: pd.Index) -> pd.Series:
    by_name = dict(value) if isinstance(value, Mapping | pd.Series) else dict.fromkeys(generators, value)
    if not all(isinstance(markup, Real) for markup in by_name.values()):
        raise InputError(f"{option} must be a number, or a Series or dict of numbers by generator.")
    markups = pd.Series(by_name, dtype=float).rename(str).reindex(generators)
    if len(wrong := generators[~(np.isfinite(markups) & (markups >= 0))]):
        raise InputError(
            f"Generator {listing(map(repr, wrong))}: {option} must be a finite number, at least 0."
        )
    return markups


def _couplings(system: System, positions: np.ndarray) -> Iterator[str]:
    """What offers for single snapshots cannot express, and a redispatch might therefore break."""
    remedy = "pass ignore_coupling=True to redispatch without it"
    for feature, present in restraints(system, "Generator").items():
        applies = ever(present & system.active("Generator"))[positions]
        if len(names := system.names("Generator")[positions[applies]]):
            yield (
                f"Generator {listing(map(repr, names))}: an adjustment offer cannot express {feature}. "
                f"Leave it out of generators, or {remedy}."
            )
    if len(names := storage.own_constraints(system.n).index.unique("name")):
        yield f"GlobalConstraint {listing(map(repr, names))}: an offer cannot express it, so {remedy}."


def _steps(system: System, schedule: Schedule, positions: np.ndarray, count: int) -> Steps:
    """One step for a linear cost, `count` for a quadratic one, and one for each piece of a piecewise one."""
    lowest, highest = generator_range(system, schedule)
    curved = ever(system.dense("Generator", "marginal_cost_quadratic") != 0)
    unlimited = ever(np.isinf(lowest) | np.isinf(highest))
    lowest = np.where(np.isinf(lowest), schedule.dispatch - _UNLIMITED_MW, lowest)
    highest = np.where(np.isinf(highest), schedule.dispatch + _UNLIMITED_MW, highest)
    cost, curves = system.dense("Generator", "marginal_cost"), system.cost_curves("Generator")
    names, generators, edges, slopes, faults = [], [], [], [], []
    for at, name in zip(positions, system.names("Generator")[positions], strict=True):
        low, high, slope = lowest[..., [at]], highest[..., [at]], cost[..., [at]]
        if at in curves:
            edge, slope = np.clip(curves[at][0] * schedule.capacity[..., [at]], low, high), curves[at][1]
            if (np.diff(slope) < 0).any():
                faults.append(
                    f"Generator {name!r}: its marginal cost falls, so its steps cannot be offered apart."
                )
        else:
            edge = low + (high - low) * np.linspace(0, 1, count + 1 if curved[at] else 2)
            if curved[at] and unlimited[at]:
                faults.append(
                    f"Generator {name!r}: a quadratic cost needs a finite p_nom to be cut into steps."
                )
        pieces = edge.shape[-1] - 1
        names += [name] if pieces == 1 else [f"{name} step {piece + 1}" for piece in range(pieces)]
        generators += [at] * pieces
        edges.append(np.stack([edge[..., :-1], edge[..., 1:]]))
        slopes.append(np.broadcast_to(slope, edges[-1].shape[1:]))
    raise_faults(faults)
    start, end = np.concatenate(edges, axis=-1)
    return Steps(
        pd.Index(names, dtype=object), np.array(generators), start, end, np.concatenate(slopes, axis=-1)
    )


def _offers(
    system: System, schedule: Schedule, steps: Steps, markup: np.ndarray, relative_markup: np.ndarray
) -> dict[str, np.ndarray]:
    """Price the stretch above the schedule, and that below it, each at its mean marginal cost."""
    sign, quadratic = (
        system.dense("Generator", attribute)[..., steps.generator]
        for attribute in ("sign", "marginal_cost_quadratic")
    )
    p = np.clip(schedule.dispatch[..., steps.generator], steps.start, steps.end)
    values = {}
    for way, side in (("up", 1.0), ("down", -1.0)):
        # A generator injects its sign times its dispatch.
        edge = np.where(side * sign > 0, steps.end, steps.start)
        mw = np.abs(sign * (edge - p))
        price = (steps.slope + quadratic * (edge + p)) / np.where(sign == 0, 1.0, sign)
        values[f"{way}_mw"] = np.where(mw > TOLERANCE / 1000, mw, 0.0)
        values[f"{way}_price"] = price + side * (markup + relative_markup * np.abs(price))
    return values


def _replace_offers(
    n: pypsa.Network,
    snapshots: np.ndarray,
    names: pd.Index,
    labels: dict[str, list[str]],
    values: dict[str, np.ndarray],
) -> None:
    """Store offers in place of their generators' older ones. Other snapshots get no MW."""
    kind = ADJUSTMENT_OFFER
    stored = editing.stored_rows(n, kind).static
    outdated = stored.index[stored.generator.isin(labels["generator"])]
    faults = Faults(kind)
    editing.note_taken(names, stored.index.difference(outdated), faults)
    faults.add(names[names.duplicated()], "duplicate name")
    faults.raise_any()
    rows, directory = {}, Directory(n)
    for number, scenario in enumerate(storage.scenarios(n)):
        given = Given(names.rename("name"), dict(labels), {})
        for key, array in values.items():
            known = array.reshape(-1, *array.shape[-2:])[number]
            table = np.tile(0 * known[0] if key.endswith("mw") else known[0], (len(n.snapshots), 1))
            table[snapshots] = known
            varies = (table != table[0]).any(axis=0)
            given.columns[key] = [
                None if flag else value for flag, value in zip(varies, table[0], strict=True)
            ]
            if varies.any():
                given.series[key] = pd.DataFrame(table[:, varies], n.snapshots, names[varies])
        rows[scenario] = editing.valid_rows(kind, given, directory)
    if len(outdated):
        storage.delete(n, kind, outdated)
    editing.store(n, kind, rows, directory)
