"""The result stage: collect the windows of a horizon."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from pypsa_gtsp.clearing.record import Record
from pypsa_gtsp.clearing.windows import Window
from pypsa_gtsp.market import System
from pypsa_gtsp.security import ROW
from pypsa_gtsp.settlement import Groups


@dataclass(frozen=True)
class Cleared:
    """One window or a whole horizon: its result, PyPSA's further outputs, and how it was solved."""

    groups: Groups
    outputs: Groups
    record: Record
    findings: Sequence[Any] = ()
    """Those of the pipeline's price check, in the order of the windows."""


class Horizon:
    """Takes windows in any order."""

    def __init__(self, system: System) -> None:
        self._system, self._groups, self._outputs = system, _InMemory(system), _InMemory(system)
        self.windows: dict[Window, Cleared] = {}

    def add(self, window: Window, cleared: Cleared) -> None:
        self._groups.place(window, cleared.groups)
        self._outputs.place(window, cleared.outputs)
        self.windows[window] = replace(cleared, groups={}, outputs={})

    def joined(self) -> Cleared:
        windows = sorted(self.windows, key=lambda window: (window.scenario or "", window.start))
        parts = [self.windows[each] for each in windows]
        weights = [w.probability(self._system) for w in windows]
        record = Record.total([part.record for part in parts], weights)
        findings = [each for part in parts for each in part.findings]
        return Cleared(self._groups.finish(), self._outputs.finish(), record, findings)


@dataclass
class _InMemory:
    """Arrays for the whole horizon, filled in window by window so that no second copy is ever held."""

    system: System
    groups: Groups = field(default_factory=dict)
    _rows: dict[str, list[tuple[Window, xr.Dataset]]] = field(default_factory=dict)

    def place(self, window: Window, parts: Groups) -> None:
        if window.is_all_of(self.system):
            self.groups = parts
            return
        at: dict[object, slice | int] = {"snapshot": window.snapshots}
        if window.scenario is not None:
            at["scenario"] = self.system.frames.indexes["scenario"].get_loc(window.scenario)
        for name, part in parts.items():
            part = self._without_overlap(part, window) if window.overlap else part
            if ROW in part.dims:
                self._rows.setdefault(name, []).append((window, part))
                continue
            if name not in self.groups:
                self.groups[name] = self._blank(part, window)
            for variable, values in part.items():
                if variable not in self.groups[name]:
                    self.groups[name][variable] = self._blank(part[[variable]], window)[variable]
                # Pages of zeros take no memory until they are written to.
                if values.data.any():
                    whole = self.groups[name][variable]
                    whole.data[tuple(at.get(dim, slice(None)) for dim in whole.dims)] = values.data

    def finish(self) -> Groups:
        return self.groups | {name: self._joined(rows) for name, rows in self._rows.items()}

    def _joined(self, rows: list[tuple[Window, xr.Dataset]]) -> xr.Dataset:
        ordered = sorted(rows, key=lambda pair: (pair[0].scenario or "", pair[0].start))
        parts = [self._with_scenario(part, window) for window, part in ordered]
        return xr.concat([part for part in parts if part.sizes[ROW]] or parts[:1], ROW)

    def _without_overlap(self, part: xr.Dataset, window: Window) -> xr.Dataset:
        if ROW in part.dims:
            kept = self.system.frames["snapshot"].to_numpy()[window.snapshots]
            return part.isel({ROW: np.isin(part["snapshot"].to_numpy(), kept)})
        return part.isel(snapshot=slice(window.length), missing_dims="ignore")

    def _blank(self, part: xr.Dataset, window: Window) -> xr.Dataset:
        frames, data = self.system.frames, {}
        for name, values in part.items():
            split_off = window.scenario is not None and values.ndim
            dims = (*(["scenario"] if split_off else []), *values.dims)
            data[name] = (
                dims,
                np.zeros([frames.sizes.get(dim) or values.sizes[dim] for dim in dims]),
                values.attrs,
            )
        own = {name: coord.variable for name, coord in part.coords.items() if name not in frames.coords}
        return xr.Dataset(data, {**frames.coords.variables, **own})

    def _with_scenario(self, rows: xr.Dataset, window: Window) -> xr.Dataset:
        if window.scenario is None:
            return rows
        count, probability = rows.sizes[ROW], window.probability(self.system)
        return rows.assign_coords(
            scenario=(ROW, np.full(count, window.scenario)), probability=(ROW, np.full(count, probability))
        )
