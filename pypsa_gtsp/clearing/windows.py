"""Plan the windows of a horizon, and join their results."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from pypsa_gtsp.clearing.cluster import thread_count
from pypsa_gtsp.clearing.coupling import Coupling, shares_choices_between_scenarios
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.components import storage
from pypsa_gtsp.components.kinds import TRADES
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.market import Market, System
from pypsa_gtsp.security import ROW
from pypsa_gtsp.settlement import Nodes

# Components times frames in one model: about half a gigabyte, and long enough to repay its build.
_WINDOW_SIZE = 1_000_000
_SIZED_BY = ("Bus", "Line", "Transformer", "Link", "Process", "Generator", *TRADES)


@dataclass(frozen=True)
class Window:
    snapshots: slice
    scenario: str | None = None
    overlap: int = 0
    """How many further snapshots it is solved with, whose results are dropped."""

    @property
    def length(self) -> int:
        return self.snapshots.stop - self.snapshots.start

    @property
    def solved(self) -> slice:
        return slice(self.snapshots.start, self.snapshots.stop + self.overlap)

    def probability(self, system: System) -> float:
        """The weight of its objective in that of the whole."""
        return 1.0 if self.scenario is None else float(system.frames.probability.sel(scenario=self.scenario))

    def describe(self, system: System) -> str:
        first, last = system.n.snapshots[[self.snapshots.start, self.snapshots.stop - 1]].tolist()
        return f"the window from {first} to {last}" + (
            f" of scenario {self.scenario!r}" if self.scenario else ""
        )


@dataclass(frozen=True)
class Plan:
    windows: list[Window]
    in_order: bool
    """Whether each window starts from the state that the one before has left."""

    @classmethod
    def of(cls, market: Market, options: Options) -> Plan:
        system, coupling, length = market.system, Coupling.of(market), len(market.system.positions)
        # A user's own rows may couple anything, so only the user may split their model.
        is_known = options.extra_functionality is None
        size = options.window or (
            _own_size(system, options) if coupling.is_independent and is_known else length
        )
        if size < length and coupling.spanning:
            raise InputError(
                f"window = {size} would split a model that binds its whole horizon by "
                f"{listing(coupling.spanning)}. Clear it without a window."
            )
        in_order = size < length and coupling.has_state
        by_scenario = (
            options.client
            and is_known
            and not in_order
            and system.probability.all()
            and not shares_choices_between_scenarios(system)
        )
        scenarios = storage.scenarios(system.n) if by_scenario else [None]
        spans = [slice(start, min(start + size, length)) for start in range(0, length, size)]
        overlap = options.overlap if in_order else 0
        windows = [
            Window(span, scenario, min(overlap, length - span.stop))
            for scenario in scenarios
            for span in spans
        ]
        return cls(windows, in_order)


def _own_size(system: System, options: Options) -> int:
    length = len(system.positions)
    per_snapshot = sum(len(system.names(component)) for component in _SIZED_BY) * (
        system.frames.size // length
    )
    count = -(-length * per_snapshot // _WINDOW_SIZE)
    return -(-length // max(count, thread_count(options.client)))


@dataclass
class Horizon:
    """Nodes for the whole horizon, filled in window by window so that no second copy is ever held."""

    system: System
    nodes: Nodes = field(default_factory=dict)
    _rows: dict[str, list[tuple[Window, xr.Dataset]]] = field(default_factory=dict)

    def place(self, window: Window, parts: Nodes) -> None:
        frames = self.system.frames
        at: dict[object, slice | int] = {"snapshot": window.snapshots}
        if window.scenario is not None:
            at["scenario"] = frames.indexes["scenario"].get_loc(window.scenario)
        for name, part in parts.items():
            part = self._without_overlap(part, window) if window.overlap else part
            if ROW in part.dims:
                self._rows.setdefault(name, []).append((window, part))
                continue
            if name not in self.nodes:
                self.nodes[name] = self._blank(part, window)
            for variable, values in part.items():
                if variable not in self.nodes[name]:
                    self.nodes[name][variable] = self._blank(part[[variable]], window)[variable]
                # Pages of zeros take no memory until they are written to.
                if values.to_numpy().any():
                    whole = self.nodes[name][variable]
                    whole.to_numpy()[tuple(at.get(dim, slice(None)) for dim in whole.dims)] = (
                        values.to_numpy()
                    )

    def finish(self) -> Nodes:
        return self.nodes | {name: self._joined(rows) for name, rows in self._rows.items()}

    def _joined(self, rows: list[tuple[Window, xr.Dataset]]) -> xr.Dataset:
        ordered = sorted(rows, key=lambda pair: (pair[0].scenario or "", pair[0].snapshots.start))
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
