"""Cost curves of other tools, as PyPSA's attributes."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pypsa_gtsp.errors import listing, warn
from pypsa_gtsp.io.grids.building import add_rows
from pypsa_gtsp.market.system import NO_LOAD_COST


@dataclass(frozen=True)
class GeneratorCost:
    """A cost per hour of constant + linear * p + quadratic * p^2, or of the highest of some lines."""

    constant: float = 0.0
    linear: float = 0.0
    quadratic: float = 0.0
    lines: tuple[tuple[float, float], ...] = ()
    """(slope, intercept)"""

    @classmethod
    def polynomial(cls, coefficients: np.ndarray) -> GeneratorCost:
        """Take coefficients from the highest power down. ValueError says what is wrong with them."""
        *higher, quadratic, linear, constant = np.r_[0.0, 0.0, 0.0, coefficients]
        if any(higher):
            raise ValueError("is a polynomial of a degree above 2")
        if quadratic < 0:
            raise ValueError("is not convex: its quadratic term is negative")
        return cls(constant, linear, quadratic)

    @classmethod
    def through(cls, mw: np.ndarray, cost: np.ndarray, fixed_at: float | None = None) -> GeneratorCost:
        """Join points by lines, which run on beyond the ends. As in MATPOWER, the highest line counts.

        One point is enough for a unit whose output is `fixed_at` that point.
        """
        is_new = (np.diff(mw, prepend=np.nan) != 0) | (np.diff(cost, prepend=np.nan) != 0)
        mw, cost = mw[is_new], cost[is_new]
        if mw.tolist() == [fixed_at]:
            return cls(cost[0])
        if len(mw) < 2 or (np.diff(mw) <= 0).any():
            raise ValueError("needs two or more points, in rising order of MW")
        slopes = np.diff(cost) / np.diff(mw)
        intercepts = cost[:-1] - slopes * mw[:-1]
        if (np.max(np.outer(slopes, mw) + intercepts[:, None], axis=0) - cost).max() > 1e-3 * np.abs(
            cost
        ).max():
            raise ValueError("is not convex: its slope falls")
        return (
            cls(intercepts[0], slopes[0])
            if len(slopes) == 1
            else cls(lines=tuple(zip(slopes, intercepts, strict=True)))
        )

    def mirrored(self) -> GeneratorCost:
        """Return the same cost as a function of -p."""
        lines = tuple((-slope, intercept) for slope, intercept in self.lines)
        return GeneratorCost(self.constant, -self.linear, self.quadratic, lines)

    def steps(self, lowest: float, highest: float) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the cost at `lowest`, the corners of the curve up to `highest`, and the slope up to each."""
        slopes, intercepts = np.array(self.lines).T
        crossings = [(b1 - b0) / (a0 - a1) for (a0, b0), (a1, b1) in combinations(self.lines, 2) if a0 != a1]
        corners = np.unique(np.clip([lowest, highest, *crossings], lowest, highest))
        corners = corners[np.r_[np.diff(corners) > 1e-9 * (highest - lowest), True]]
        corners[0] = lowest
        on_top = np.argmax(np.outer(slopes, (corners[:-1] + corners[1:]) / 2) + intercepts[:, None], axis=0)
        ends = np.r_[np.diff(slopes[on_top]) > 0, True]
        return (
            float(np.max(slopes * lowest + intercepts)),
            np.r_[lowest, corners[1:][ends]],
            np.r_[0.0, slopes[on_top][ends]],
        )


def add_generators(n: Any, units: pd.DataFrame) -> None:
    """Add a table by name of `bus`, `active`, `cost`, and the `lowest` and `highest` output in MW."""
    if len(units):
        n.c.generators.static[NO_LOAD_COST] = _add_dispatchable(n, "Generator", units, ["bus", "active"])


def add_dc_lines(n: Any, lines: pd.DataFrame) -> None:
    """As `add_generators`, from `bus0` to `bus1` with an `efficiency`, and a `fixed_loss` at bus1."""
    if lines.empty:
        return
    _warn_of_negative_losses(lines)
    constants = _add_dispatchable(n, "Link", lines, ["bus0", "bus1", "active", "efficiency"])
    lossy, dear = lines[lines.fixed_loss != 0], lines[constants != 0]
    add_rows(n, "Load", lossy.index + " loss", bus=lossy.bus1, p_set=lossy.fixed_loss, active=lossy.active)
    cost = {NO_LOAD_COST: constants[constants != 0]}
    add_rows(n, "Generator", dear.index + " fixed cost", bus=dear.bus0, active=dear.active, **cost)


def _warn_of_negative_losses(lines: pd.DataFrame) -> None:
    """A loss that is linear in the flow turns into a gain when the flow reverses."""
    losses = lines[["lowest", "highest"]].mul(1 - lines.efficiency, axis=0).add(lines.fixed_loss, axis=0)
    if len(gaining := lines.index[lines.active.astype(bool) & (losses < -1e-9).any(axis=1)]):
        warn(
            f"The loss of the DC lines {listing(gaining)} can be negative within their limits, so they can "
            "make power. Give a line that runs both ways as two lines, each with a lower limit of 0."
        )


def _add_dispatchable(n: Any, component: str, units: pd.DataFrame, kept: list[str]) -> np.ndarray:
    """Add generators or links that run between two limits in MW. Return the constant part of their costs."""
    names = units.index
    costs = units.cost.tolist()
    attrs = units.filter([*kept, "start_up_cost", "shut_down_cost", "pg"]).to_dict("list")
    lowest, highest = units.lowest.to_numpy(float), units.highest.to_numpy(float)
    limits = np.abs([lowest, highest])
    p_nom = np.where(np.isfinite(limits), limits, 1.0).max(axis=0)
    constants, curves = np.array([cost.constant for cost in costs], dtype=float), {}
    for row, cost in enumerate(costs):
        if cost.lines and p_nom[row] == 0:
            constants[row] = max(intercept for _, intercept in cost.lines)
        elif cost.lines:
            if np.isinf(limits[:, row]).any():
                raise ValueError(f"{names[row]} has a piecewise cost, so its limits must be finite")
            constants[row], corners, slopes = cost.steps(min(lowest[row], 0.0), p_nom[row])
            curves[names[row]] = pd.DataFrame({"p_pu": corners / p_nom[row], "marginal_cost": slopes})
    unit = np.where(p_nom > 0, p_nom, 1.0)
    columns = {
        "p_nom": p_nom,
        "p_min_pu": lowest / unit,
        "p_max_pu": np.where(p_nom > 0, highest / unit, 1.0),
        "marginal_cost": [cost.linear for cost in costs],
        "marginal_cost_quadratic": [cost.quadratic for cost in costs],
    }
    table = pd.DataFrame(columns | attrs, names)
    n.add(component, names, **table)
    if curves:
        # Only `add` takes piecewise curves, so these rows are added again and put back in their places.
        stepped = table.loc[list(curves)].drop(columns="marginal_cost")
        n.add(component, stepped.index, overwrite=True, marginal_cost=pd.concat(curves, axis=1), **stepped)
        static = n.c[component].static
        n.c[component].static = static.loc[[*static.index.difference(names, sort=False), *names]]
    return constants
