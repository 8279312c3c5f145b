"""Thermal units as data sets for unit commitment describe them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp.components import editing
from pypsa_gtsp.errors import listing, warn
from pypsa_gtsp.io.grids.building import add_assets

LOAD_SHEDDING = "load shedding"

# A marginal cost that falls by less than this share is a matter of rounding.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class ThermalUnit:
    """Times are in snapshots, and ramp limits in MW from one snapshot to the next."""

    name: str
    attributes: dict[str, Any]
    """Those that PyPSA takes as they are, such as `bus` and `min_up_time`."""
    mw: np.ndarray
    """The points of the cost curve, by (snapshot, point). One row serves all snapshots."""
    cost: np.ndarray
    """Per hour, at those points."""
    start_up_costs: list[tuple[float, float]]
    ramps: dict[str, float] = field(default_factory=dict)
    """By "up", "down", "start_up" and "shut_down". One that is missing is no limit."""
    status: np.ndarray | None = None
    fast_start: bool = False

    @property
    def slopes(self) -> np.ndarray:
        """By (snapshot, piece). A piece without width takes the slope before it."""
        widths = np.diff(self.mw)
        slopes = np.divide(np.diff(self.cost), widths, out=np.full(widths.shape, np.nan), where=widths > 0)
        filled = (
            pd.DataFrame(slopes).ffill(axis=1).bfill(axis=1).to_numpy() if np.isnan(slopes).any() else slopes
        )
        return np.nan_to_num(filled) if filled.size else np.zeros((len(widths), 1))

    @property
    def varies_in_shape(self) -> bool:
        """Whether its curve bends and changes with time, which no generator of PyPSA can do."""
        slopes = self.slopes
        return bool(
            np.ptp(slopes, axis=1).any() and (np.ptp(self.mw, axis=0).any() or np.ptp(slopes, axis=0).any())
        )

    @property
    def asset(self) -> tuple[str, str]:
        return "Link" if self.varies_in_shape else "Generator", self.name


def whole_snapshots(time: Any, hours: float) -> Any:
    """Round a time in hours up to a number of snapshots, each of which lasts `hours`."""
    if not np.isfinite(time).all():
        raise ValueError("a unit has a minimum time, a start-up delay or an initial status that is infinite")
    return np.ceil(time / hours - 1e-9).astype(int)


def add_thermal_units(n: pypsa.Network, units: list[ThermalUnit]) -> None:
    """Add each as a committable generator, with a `Commitment` where it needs one."""
    falling = [
        unit.name for unit in units if _falls(unit.slopes) or _falls(np.array(unit.start_up_costs).T[1:])
    ]
    if falling:
        warn(f"{listing(falling)}: a marginal or start-up cost falls, so it is raised to the one before it.")
    generators, curves = {}, {}
    for unit in units:
        slopes = np.maximum.accumulate(unit.slopes, axis=1)
        attributes = _committable(unit, slopes)
        if unit.varies_in_shape:
            _add_behind_a_link(n, unit, attributes, slopes)
        elif np.ptp(slopes, axis=1).any():
            generators[unit.name] = attributes
            has_width = np.diff(unit.mw[0]) > 0
            edges = np.r_[0, unit.mw[0, 1:][has_width]] / attributes["p_nom"]
            curves[unit.name] = pd.DataFrame({"p_pu": edges, "marginal_cost": np.r_[0, slopes[0, has_width]]})
        else:
            generators[unit.name] = attributes | {"marginal_cost": slopes[:, 0]}
    stepped = {name: generators.pop(name) for name in curves}
    add_assets(n, "Generator", stepped, **({"marginal_cost": pd.concat(curves, axis=1)} if curves else {}))
    add_assets(n, "Generator", generators)
    _add_commitments(
        n, [u for u in units if len(u.start_up_costs) > 1 or u.status is not None or u.fast_start]
    )


def _falls(steps: np.ndarray) -> bool:
    return bool((np.diff(steps) < -_ROUNDING * np.abs(steps[..., 1:])).any())


def _committable(unit: ThermalUnit, slopes: np.ndarray) -> dict[str, Any]:
    """The first piece of the curve runs on down to 0 MW, where it gives the stand-by cost."""
    lowest, highest = unit.mw[:, 0], unit.mw[:, -1]
    p_nom = float(np.abs(unit.mw).max()) or 1.0
    ramps = {key: unit.ramps.get(key, np.inf) for key in ("up", "down", "start_up", "shut_down")}
    limits: dict[str, Any] = {}
    for running, switching in (("up", "start_up"), ("down", "shut_down")):
        # Beyond this, PyPSA would demand more than the minimum output at the opposite switch.
        ramps[switching] = min(ramps[switching], ramps[running] + max(lowest.min(), 0.0))
        if min(ramps[running], ramps[switching]) < p_nom:
            limits |= {f"ramp_limit_{key}": min(ramps[key] / p_nom, 1.0) for key in (running, switching)}
    return (
        unit.attributes
        | limits
        | {
            "committable": True,
            "p_nom": p_nom,
            "p_min_pu": lowest / p_nom,
            "p_max_pu": highest / p_nom,
            "stand_by_cost": unit.cost[:, 0] - slopes[:, 0] * lowest,
            "start_up_cost": max(cost for _, cost in unit.start_up_costs),
        }
    )


def _add_behind_a_link(
    n: pypsa.Network, unit: ThermalUnit, attributes: dict[str, Any], slopes: np.ndarray
) -> None:
    """Each piece is a generator at a bus of the unit's own, and a committable link carries their output."""
    bus, p_nom = f"{unit.name} pieces", attributes["p_nom"]
    n.add("Bus", bus, carrier="fuel")
    widths = np.diff(unit.mw[:, 1:], prepend=0.0) / p_nom
    pieces = {
        f"{unit.name} piece {k + 1}": {
            "bus": bus,
            "p_nom": p_nom,
            "p_max_pu": widths[:, k],
            "marginal_cost": slopes[:, k],
        }
        for k in range(slopes.shape[1])
    }
    add_assets(n, "Generator", pieces)
    add_assets(n, "Link", {unit.name: {"bus0": bus, "bus1": attributes.pop("bus"), **attributes}})


def _add_commitments(n: pypsa.Network, units: list[ThermalUnit]) -> None:
    def rising(pairs: list[tuple[float, float]]) -> list[tuple[float, float]] | None:
        times, costs = np.transpose(pairs)
        return list(zip(times, np.maximum.accumulate(costs), strict=True)) if len(pairs) > 1 else None

    for some in ([u for u in units if u.status is None], [u for u in units if u.status is not None]):
        if some:
            rows: dict[str, Any] = {
                "unit": [unit.asset for unit in some],
                "start_up_costs": [rising(unit.start_up_costs) for unit in some],
                "fast_start": [unit.fast_start for unit in some],
            }
            if some[0].status is not None:
                rows["status"] = pd.DataFrame({unit.name: unit.status for unit in some}, n.snapshots)
            editing.add(n, "Commitment", [unit.name for unit in some], rows)
