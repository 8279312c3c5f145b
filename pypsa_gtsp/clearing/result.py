"""The result stage: collect the windows of a horizon."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from pypsa_gtsp.clearing.record import Record
from pypsa_gtsp.clearing.windows import Window
from pypsa_gtsp.market import System
from pypsa_gtsp.on_disk import row_dimension
from pypsa_gtsp.settlement import Groups

State = Mapping[str, Any]
"""What a window of a rolling horizon hands on, as arrays in nested dicts. It is empty before the first."""


@dataclass(frozen=True)
class Cleared:
    """One window or a whole horizon: its result, PyPSA's further outputs, and how it was solved."""

    groups: Groups
    outputs: Groups
    record: Record
    findings: Sequence[Any] = ()
    """Those of the pipeline's price check, in the order of the windows."""
    state: State = field(default_factory=dict)

    def dearer_by(self, cost: float) -> Cleared:
        return replace(self, record=replace(self.record, objective=self.record.objective + cost))


class Horizon:
    """Takes windows in any order."""

    def __init__(self, system: System) -> None:
        self._system, self._groups, self._outputs = system, _InMemory(system), _InMemory(system)
        self.windows: dict[Window, Cleared] = {}

    def add(self, window: Window, cleared: Cleared) -> None:
        if not window.is_warm_up:
            self._groups.place(window, cleared.groups)
            self._outputs.place(window, cleared.outputs)
        self.windows[window] = replace(cleared, groups={}, outputs={})

    def joined(self) -> Cleared:
        whole = summed_up(self._system, self.windows)
        return replace(whole, groups=self._groups.finish(), outputs=self._outputs.finish())


def in_order(windows: Iterable[Window]) -> list[Window]:
    """Those whose results are kept."""
    kept = (window for window in windows if not window.is_warm_up)
    return sorted(kept, key=lambda window: (window.scenario or "", window.start))


def summed_up(system: System, windows: Mapping[Window, Cleared]) -> Cleared:
    """The record and the findings of a whole horizon."""
    kept = in_order(windows)
    record = Record.total(
        [windows[each].record.of_scenario(each.scenario) for each in kept],
        [each.probability(system) for each in kept],
    )
    return Cleared({}, {}, record, [finding for each in kept for finding in windows[each].findings])


def as_part_of(system: System, window: Window, groups: Groups) -> Groups:
    """A window's groups without its overlap, and with the dimensions that the whole horizon's have."""
    return {
        name: _with_scenario(system, window, _without_overlap(system, window, group))
        for name, group in groups.items()
    }


def _without_overlap(system: System, window: Window, part: xr.Dataset) -> xr.Dataset:
    if not window.overlap:
        return part
    if rows := row_dimension(part):
        kept = system.frames["snapshot"].to_numpy()[window.snapshots]
        return part.isel({rows: np.isin(part["snapshot"].to_numpy(), kept)})
    return part.isel(snapshot=slice(window.length), missing_dims="ignore")


def _with_scenario(system: System, window: Window, part: xr.Dataset) -> xr.Dataset:
    if window.scenario is None:
        return part
    dim = row_dimension(part) or "scenario"
    count, probability = part.sizes.get(dim, 1), window.probability(system)
    if dim == "scenario":
        own = {name: each.variable for name, each in part.items() if each.ndim}
        part = part.assign({name: each.set_dims((dim, *each.dims)) for name, each in own.items()})
    return part.assign_coords(
        scenario=(dim, np.full(count, window.scenario)), probability=(dim, np.full(count, probability))
    )


@dataclass
class _InMemory:
    """Arrays for the whole horizon, filled in window by window so that no second copy is ever held."""

    system: System
    groups: Groups = field(default_factory=dict)
    _rows: dict[str, dict[Window, xr.Dataset]] = field(default_factory=dict)

    def place(self, window: Window, parts: Groups) -> None:
        if window.is_all_of(self.system):
            self.groups = parts
            return
        at = window.place_in(self.system)
        for name, part in as_part_of(self.system, window, parts).items():
            if row_dimension(part):
                self._rows.setdefault(name, {})[window] = part
                continue
            if name not in self.groups:
                self.groups[name] = self._blank(part)
            for variable, values in part.items():
                if variable not in self.groups[name]:
                    self.groups[name][variable] = self._blank(part[[variable]])[variable]
                # Pages of zeros take no memory until they are written to.
                if values.data.any():
                    whole = self.groups[name][variable]
                    whole.data[tuple(at.get(dim, slice(None)) for dim in whole.dims)] = values.data

    def finish(self) -> Groups:
        return self.groups | {name: self._joined(rows) for name, rows in self._rows.items()}

    def _joined(self, rows: dict[Window, xr.Dataset]) -> xr.Dataset:
        parts = [rows[window] for window in in_order(rows)]
        dim = row_dimension(parts[0])
        return xr.concat([part for part in parts if part.sizes[dim]] or parts[:1], dim)

    def _blank(self, part: xr.Dataset) -> xr.Dataset:
        frames, data = self.system.frames, {}
        for name, values in part.items():
            shape = [frames.sizes.get(dim, size) for dim, size in values.sizes.items()]
            data[name] = values.dims, np.zeros(shape), values.attrs
        own = {name: coord.variable for name, coord in part.coords.items() if name not in frames.coords}
        return xr.Dataset(data, {**frames.coords.variables, **own})
