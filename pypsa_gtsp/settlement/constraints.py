"""The limits that have a price in a clearing, read from its result alone.

A *constraint* is one branch or flowgate in one state of the grid: intact, or after an outage.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp.arrays import by_frame, name_coordinate
from pypsa_gtsp.components.variables import MONEY, POWER, PRICE
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.on_disk import cut_groups, spans_of
from pypsa_gtsp.settlement.groups import Groups
from pypsa_gtsp.settlement.schema import ELEMENT_GROUPS
from pypsa_gtsp.settlement.tree import groups_of, require_a_clearing, require_one_clearing
from pypsa_gtsp.settlement.words import in_words

CONSTRAINT = "constraint"
KEYS = ["component", "branch", "outage"]
FIGURES = {
    "hours": ("1", "hours with a price"),
    "mean_shadow_price": (PRICE, "mean shadow price in those hours, positive from bus0 to bus1"),
    "value": (MONEY, "sum of shadow price times flow"),
    "overload": (POWER, "largest overload"),
}

# A smaller shadow price is a solver's rounding.
_PRICED = 1e-9
_OVER_FRAMES = dict.fromkeys(("hours", "price_hours", "value", "size"), "sum") | {
    "overload": "max",
    "highest": "max",
    "lowest": "min",
}


class Constraints:
    """`table` has a row for each constraint. A result on disk is read in pieces."""

    def __init__(self, result: xr.DataTree, caller: str = "constraints") -> None:
        self._result, self.frames = result, frames_of(result, caller)
        self._groups = groups_of(result)
        self._spans = spans_of(self._groups)
        self._kept = list(self._rows()) if len(self._spans) == 1 else None
        sums = None
        for rows in self._kept or self._rows():
            price = rows.shadow_price
            rows = rows.assign(size=rows.price_hours.abs(), highest=price, lowest=price)
            rows = rows.set_index(KEYS)[list(_OVER_FRAMES)]
            sums = (rows if sums is None else pd.concat([sums, rows])).groupby(KEYS).agg(_OVER_FRAMES)
        assert sums is not None
        sums = sums.sort_values("value", ascending=False, kind="stable")
        self.table = sums.assign(mean_shadow_price=sums.price_hours / sums.hours)[list(FIGURES)]
        self.extremes = sums[["lowest", "highest"]].assign(mean_size=sums["size"] / sums.hours)
        """For each constraint: its lowest and its highest shadow price, and their mean without signs."""

    def prices_in_pieces(self) -> Iterator[pd.DataFrame]:
        """A row for each frame in which a constraint has a price, with the numbers of both."""
        for rows in self._kept or self._rows():
            yield rows.assign(constraint=self.table.index.get_indexer(pd.MultiIndex.from_frame(rows[KEYS])))

    def numbered_as(self, whole: Constraints) -> Constraints:
        """These of a piece of a horizon, with the table of the whole."""
        own = copy(self)
        own.table, own.extremes = whole.table, whole.extremes
        return own

    def _rows(self) -> Iterator[pd.DataFrame]:
        numbers = np.arange(self.frames.size).reshape(self.frames.shape)
        for span, groups in zip(self._spans, cut_groups(self._groups, self._spans), strict=True):
            frames = self.frames.isel(snapshot=span)
            rows = _PricedRows(groups, frames).all()
            in_whole = numbers[tuple(span if dim == "snapshot" else slice(None) for dim in frames.dims)]
            yield rows.assign(frame=in_whole.ravel()[rows.frame])

    def in_words(self) -> list[str]:
        return in_words(self._result, self.table.index)

    def coordinates(self) -> dict[str, Any]:
        labels = {key: self.table.index.get_level_values(key) for key in KEYS}
        labels[CONSTRAINT] = pd.Index(self.in_words())
        return {key: (CONSTRAINT, name_coordinate(values)) for key, values in labels.items()}

    def shadow_prices(self, most: int | None = None) -> xr.DataArray:
        """By (*frames, constraint), for the first `most` constraints."""
        coords = xr.Dataset(coords=self.coordinates()).isel({CONSTRAINT: slice(most)}).coords
        values = np.zeros((self.frames.size, coords.sizes[CONSTRAINT]))
        for rows in self.prices_in_pieces():
            rows = rows[rows.constraint < values.shape[1]]
            values[rows.frame, rows.constraint] = rows.shadow_price
        return xr.DataArray(
            values.reshape(*self.frames.shape, values.shape[1]),
            self.frames.coords.assign(coords),
            (*self.frames.dims, CONSTRAINT),
        )


@dataclass(frozen=True)
class _PricedRows:
    groups: Groups
    frames: xr.DataArray

    def all(self) -> pd.DataFrame:
        groups = {**ELEMENT_GROUPS, "links": "Link"}
        parts = [*map(self._intact, groups, groups.values()), self._after_outages()]
        if "zones" in self.groups:
            parts += [self._intact("borders", "Border"), self._in_domain()]
        rows = pd.concat(parts, ignore_index=True)
        rows["hours"] = expected_hours(self.frames, self.groups["totals"].hours)[rows.frame]
        rows["price_hours"] = rows.shadow_price * rows.hours
        rows["value"] = rows.price_hours * rows.flow
        return rows

    def _values(self, group: str, variable: str) -> np.ndarray:
        """By (frame, name). Links have no overload, and nor has a result of the first release."""
        data = self.groups[group]
        if variable not in data.data_vars:
            return np.broadcast_to(0.0, (self.frames.size, data.sizes["name"]))
        return by_frame(data[variable].transpose(*self.frames.dims, "name").to_numpy())

    def _intact(self, group: str, component: str) -> pd.DataFrame:
        data = self.groups[group]
        counts = data.transmission.to_numpy().astype(bool) if group == "links" else True
        at = frame, name = np.nonzero((np.abs(self._values(group, "shadow_price")) > _PRICED) & counts)
        labels = {"component": component, "branch": data["name"].to_numpy()[name], "outage": ""}
        numbers = {key: self._values(group, key)[at] for key in ("shadow_price", "flow", "overload")}
        return pd.DataFrame({"frame": frame, **labels, **numbers})

    def _priced_rows(self, group: str, *further: str) -> pd.DataFrame:
        data, frames = self.groups[group], self.frames
        is_priced = np.abs(data.shadow_price.to_numpy()) > _PRICED
        places = [frames.indexes[dim].get_indexer(data[dim].to_numpy()) for dim in frames.dims]
        # A result that was cut to some snapshots still has the rows of the others.
        kept = is_priced & (np.min(places, axis=0) >= 0)
        rows = pd.DataFrame(
            {key: data[key].to_numpy()[kept] for key in (*KEYS, "shadow_price", "flow", *further)}
        )
        return rows.assign(frame=np.ravel_multi_index([at[kept] for at in places], frames.shape))

    def _in_domain(self) -> pd.DataFrame:
        """A flow-based market states each limit in its own direction."""
        rows = self._priced_rows("domain", "overload", "direction")
        sign = np.where(rows.pop("direction") == "forward", 1.0, -1.0)
        return rows.assign(shadow_price=sign * rows.shadow_price, flow=sign * rows.flow)

    def _after_outages(self) -> pd.DataFrame:
        rows = self._priced_rows("contingencies").assign(overload=0.0)
        # A limit with a price is passed by just the overload of its element.
        for group, component in ELEMENT_GROUPS.items():
            own = rows[rows.component == component]
            names = pd.Index(self.groups[group]["name"].to_numpy()).get_indexer(own.branch)
            rows.loc[own.index, "overload"] = self._values(group, "overload")[own.frame, names]
        return rows


def expected_hours(frames: xr.DataArray, hours: xr.DataArray) -> np.ndarray:
    """By frame. A scenario's hours count by its probability."""
    return ((frames + hours) * frames.coords.get("probability", 1.0)).to_numpy().ravel()


def frames_of(result: xr.DataTree, caller: str) -> xr.DataArray:
    """Zeros, by the scenarios and snapshots of one clearing."""
    require_a_clearing(result, caller)
    require_one_clearing(welfare := result["totals"].welfare, caller)
    if "snapshot" not in welfare.dims or ("scenario" in welfare.coords and "scenario" not in welfare.dims):
        raise InputError(f"{caller} takes a result that still has its dimensions of snapshots and scenarios.")
    return xr.zeros_like(welfare).drop_vars("hours").drop_attrs().rename(None)
