"""Start a window from the state in which the windows before it have left the system."""

from copy import deepcopy
from functools import partial

import numpy as np
import pypsa
import xarray as xr

from pypsa_gtsp import _internals
from pypsa_gtsp.clearing.outputs import as_frame
from pypsa_gtsp.clearing.problem import History
from pypsa_gtsp.clearing.result import Cleared, State
from pypsa_gtsp.clearing.windows import Window
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.market import DISPATCHABLE, STORAGE, Market, System
from pypsa_gtsp.settlement import GROUPS
from pypsa_gtsp.settlement.schema import DISPATCH_OF, GROUP_OF

# For each variable of a result on which the next window looks back: the series in which PyPSA seeks it.
_PAST = {
    ("generators", "p"): "p",
    ("links", "flow"): "p0",
    ("processes", "p"): "p0",
    **{(group, "committed"): "status" for group in ("generators", "links", "processes")},
}
# The time off of a unit that has never run.
_LONG = 10**9


class Handover:
    """Holds the last few snapshots of a rolling horizon, by (*frames, name)."""

    def __init__(self, system: System, state: State | None = None) -> None:
        self._system = system
        self._past: dict[tuple[str, str], np.ndarray] = {}
        self._times: dict[str, dict[str, np.ndarray]] = {}
        """For each component, how long its units have been "up" and "down"."""
        vars(self).update(deepcopy(state or {}))

    @property
    def state(self) -> State:
        """All that it holds, for another process or a resumed run."""
        return deepcopy({name: held for name, held in vars(self).items() if name != "_system"})

    @property
    def length(self) -> int:
        """How many snapshots it looks back on."""
        return max((past.shape[-2] for past in self._past.values()), default=0)

    def last(self, group: str, variable: str) -> np.ndarray | None:
        """A variable in the snapshot before, if there is one."""
        return self._past[group, variable][..., -1:, :] if self._past else None

    def remember(self, cleared: Cleared, window: Window) -> None:
        times = (
            self._system.table(component)[["min_up_time", "min_down_time"]] for component in DISPATCHABLE
        )
        memory = max(int(each.to_numpy().max(initial=1)) for each in times)
        of_kinds = [(kind.list_name, kind.hands_on[0]) for kind in KINDS.values() if kind.hands_on]
        for key in (*_PAST, *((GROUP_OF[component], "stored") for component in STORAGE), *of_kinds):
            kept = cleared.groups[key[0]][key[1]].to_numpy()[..., : window.length, :]
            self._past[key] = np.concatenate([self._past.get(key, kept[..., :0, :]), kept], -2)[
                ..., -memory:, :
            ]
        for component, (group, _) in DISPATCH_OF.items():
            if self._system.is_committable(component).any():
                self._count_times(
                    component, cleared.groups[group].committed.to_numpy()[..., : window.length, :]
                )

    def continued(self, market: Market, window: Window) -> tuple[Market, History | None]:
        """Return the window's market, with each unit, store, switch and shifter as the past left it."""
        if not self._past:
            return market, None
        system, n = self._system, market.system.n
        hours = system.n.snapshot_weightings["stores"].iloc[window.start]
        for component, (_, attribute, _) in STORAGE.items():
            if len(names := system.names(component)):
                # PyPSA spares an initial level its standing loss, which one long model would not.
                retained = (1 - system.dense(component, "standing_loss")[..., [window.start], :]) ** hours
                level = self._past[GROUP_OF[component], "stored"][..., -1:, :] * retained
                n.c[component].static[attribute] = as_frame(n, names, level, n.snapshots[:1]).iloc[0]
        self._set_past_of_units(n)
        dims = (*system.frames.dims[:-1], "name")
        for name, kind in KINDS.items():
            if kind.hands_on and market.has(name):
                variable, attribute = kind.hands_on
                last = self._past[kind.list_name, variable][..., -1, :]
                market = market.with_values(name, **{attribute: xr.DataArray(last, dims=dims)})
        return market, partial(self._with_past, window)

    def _count_times(self, component: str, status: np.ndarray) -> None:
        if component not in self._times:
            up, down = (
                self._system.dense(component, f"{way}_time_before")[..., :1, :] for way in ("up", "down")
            )
            self._times[component] = {
                "up": up * (down <= 0),
                "down": np.where((up <= 0) & (down <= 0), _LONG, down),
            }
        times = self._times[component]
        for is_on in np.split(status > 0.5, status.shape[-2], axis=-2):
            times["up"], times["down"] = (times["up"] + 1) * is_on, (times["down"] + 1) * ~is_on

    def _set_past_of_units(self, n: pypsa.Network) -> None:
        for component, dispatch in DISPATCH_OF.items():
            past = {
                f"{way}_time_before": time.astype(int) for way, time in self._times.get(component, {}).items()
            }
            for attribute, values in (past | {"p_init": self._past[dispatch][..., -1:, :]}).items():
                if len(names := self._system.names(component)):
                    n.c[component].static[attribute] = as_frame(n, names, values, n.snapshots[:1]).iloc[0]

    def _with_past(self, window: Window, own: pypsa.Network) -> pypsa.Network:
        """Return the window's network, after the snapshots that PyPSA looks back on."""
        length = self._past["generators", "p"].shape[-2]
        work = _internals.working_copy(
            self._system.n, slice(window.start - length, window.stop + window.overlap)
        )
        for (group, variable), series in _PAST.items():
            if len(names := self._system.names(component := GROUPS[group].component)):
                past = as_frame(work, names, self._past[group, variable], work.snapshots[:length])
                work.c[component].dynamic[series] = past.reindex(work.snapshots, fill_value=0.0)
        for component, (_, attribute, _) in STORAGE.items():
            work.c[component].static[attribute] = own.c[component].static[attribute]
        return work
