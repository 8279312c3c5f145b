"""The result stage on disk: write each window as it finishes, then settle the horizon in pieces."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, astuple, replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np
import xarray as xr

from pypsa_gtsp import on_disk
from pypsa_gtsp.clearing.record import Record
from pypsa_gtsp.clearing.result import Cleared, State, as_part_of, in_order, summed_up
from pypsa_gtsp.clearing.seams import Seams
from pypsa_gtsp.clearing.store.arrays import ZarrArrays
from pypsa_gtsp.clearing.store.folder import Store
from pypsa_gtsp.clearing.store.notes import read_note, write_note
from pypsa_gtsp.clearing.uniqueness import AmbiguousPrice
from pypsa_gtsp.clearing.windows import Plan, Window
from pypsa_gtsp.io.stores import damaged
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.sums import RunningSums
from pypsa_gtsp.progress import with_progress
from pypsa_gtsp.settlement import Groups
from pypsa_gtsp.settlement.groups import with_weightless_prices
from pypsa_gtsp.settlement.schema import FORMAT_VERSION


class StoredHorizon:
    """A window counts as done once its note is written, which comes after its arrays.

    Every later step can be repeated, so a run may be killed at any moment.
    """

    def __init__(self, store: Store, market: Market, plan: Plan) -> None:
        self._store, self._market, self._system = store, market, market.system
        # The size of windows may depend on the number of workers, so a resumed run keeps the first plan.
        if "windows" not in store.record:
            store.update(windows=[astuple(window) for window in plan.windows])
        self.plan = replace(plan, windows=[Window(*each) for each in store.record["windows"]])
        self._numbers = {window: number for number, window in enumerate(self.plan.windows)}
        self._layout: Groups = {}
        """Each group with its labels and variables, but no snapshots or rows."""
        self._arrays: ZarrArrays
        if (store.notes / "layout.npz").exists():
            self._lay_out(self._read(store.notes / "layout.npz")["groups"])

    def states(self) -> dict[Window, State]:
        """The windows that are done. Only the last of each stretch needs the state that it left."""
        done = {window for window in self.plan.windows if self._note(window).exists()}
        states: dict[Window, State] = {window: {} for window in done}
        for chain in self.plan.chains if self.plan.is_rolling else ():
            for window, following in zip(chain, [*chain[1:], None], strict=True):
                if window in done and (following not in done or window.is_warm_up):
                    states[window] = self._read(self._note(window), "state")["state"]
        return states

    def add(self, window: Window, cleared: Cleared) -> None:
        parts = {} if window.is_warm_up else as_part_of(self._system, window, cleared.groups)
        parts = with_weightless_prices(parts, self._system, np.nan)
        self._extend_layout(parts)
        lists = {name: part for name, part in parts.items() if on_disk.row_dimension(part)}
        written = []
        for group, part in parts.items():
            for name in part if group not in lists else ():
                if (values := part.variables[name]).data.any():
                    self._arrays.write(group, str(name), values, window.place_in(self._system))
                    written.append((group, name))
        note = {"record": asdict(cleared.record), "findings": [*map(astuple, cleared.findings)]}
        write_note(
            self._note(window), note | {"written": written, "state": cleared.state, **_of_lists(lists)}
        )

    def settled(self, settle: Callable[[Market, Groups], Groups]) -> Cleared:
        """Join the windows, and add what `settle` makes of the whole horizon. `close` ends the store."""
        windows = in_order(self.plan.windows)
        notes = {w: self._read(self._note(w), "record", "findings", "written") for w in windows}
        parts = {
            window: Cleared({}, {}, Record(**note["record"]), [AmbiguousPrice(*f) for f in note["findings"]])
            for window, note in notes.items()
        }
        whole = summed_up(self._system, parts)
        groups = self._joined({window: set(note["written"]) for window, note in notes.items()})
        for name in filter(lambda name: on_disk.row_dimension(groups[name]), groups):
            self._arrays.write_list(name, self._batches(name, windows))
        seams: Groups = {}
        if self.plan.has_seams:
            seams["seams"], cost = self._mend_seams(groups)
            whole = whole.dearer_by(cost)
        self._variables = self._settle_in_pieces(settle, groups)
        for name, group in seams.items():
            self._arrays.keep_only(name, ())
            self._arrays.add(name, group)
            self._variables[name] = [*map(str, group)]
        return replace(whole, groups=seams)

    def close(self, attrs: Mapping[str, Any]) -> None:
        self._arrays.close({"format_version": FORMAT_VERSION, **attrs})
        self._store.complete(self._variables)

    def _note(self, window: Window) -> Path:
        return self._store.notes / f"window-{self._numbers[window]}.npz"

    def _read(self, note: Path, *keys: str) -> dict[str, Any]:
        try:
            return read_note(note, *keys)
        except (BadZipFile, EOFError, KeyError, ValueError):
            raise damaged(self._store.path, f"{note.name} cannot be read") from None

    def _extend_layout(self, parts: Groups) -> None:
        known = self._layout
        if any(name not in known or set(part) - set(known[name]) for name, part in parts.items()):
            layout = {name: _without_frames(part) for name, part in parts.items()}
            layout = known | {name: own.assign(known.get(name, {})) for name, own in layout.items()}
            write_note(self._store.notes / "layout.npz", {"groups": layout})
            self._lay_out(layout)

    def _lay_out(self, layout: Groups) -> None:
        """A chunk is one window, so that no window's write touches another's numbers, unless that is vast."""
        first, frames = self.plan.windows[0], self._system.frames
        chunks = {
            "snapshot": min(first.length, 2 * on_disk.piece_length(on_disk.width_of(layout))),
            "scenario": frames.sizes.get("scenario", 1) if first.scenario is None else 1,
        }
        self._layout, self._arrays = layout, ZarrArrays(self._store.path, frames.sizes, chunks)

    def _joined(self, written: Mapping[Window, set[tuple[str, str]]]) -> Groups:
        """Fill in the zeros that the windows have left out, and open the groups. Lists stay empty."""
        groups, frames = dict(self._layout), self._system.frames
        for group, layout in self._layout.items():
            if on_disk.row_dimension(layout):
                continue
            self._arrays.keep_only(group, [*map(str, layout)])
            for name in map(str, layout):
                like = layout.variables[name]
                idle = [window for window, own in written.items() if (group, name) not in own]
                if len(idle) == len(written):
                    self._arrays.create(group, name, like, 0.0)
                elif "snapshot" in like.dims:
                    for window in idle:
                        scenarios = {} if window.scenario is None else {"scenario": 1}
                        sizes = {**like.sizes, **frames.sizes, "snapshot": window.length, **scenarios}
                        zeros = xr.Variable(like.dims, np.zeros([sizes[dim] for dim in like.dims]))
                        self._arrays.write(group, name, zeros, window.place_in(self._system))
            labels = {
                name: each for name, each in layout.coords.variables.items() if name not in frames.coords
            }
            stored = self._arrays.read(group)
            groups[group] = xr.Dataset(
                {name: stored[name] for name in layout}, {**frames.coords.variables, **labels}
            )
        return groups

    def _batches(self, group: str, windows: list[Window]) -> Iterator[xr.Dataset]:
        """The rows of a list, in the order of the windows."""
        key, rows = f"list {group}", on_disk.row_dimension(self._layout[group])
        batch: list[xr.Dataset] = []
        is_first = True
        for window in windows:
            batch += self._read(self._note(window), key).values()
            count = sum(part.sizes[rows] for part in batch)
            if count > on_disk.PIECE_SIZE // 10 or (count and window == windows[-1]):
                yield on_disk.joined_in_time(batch)
                batch, is_first = [], False
        if is_first:
            yield self._layout[group]

    def _mend_seams(self, groups: Groups) -> tuple[xr.Dataset, float]:
        """The new costs are noted before they are written, or a resumed run would add them twice."""
        seams, note = Seams(self._market, self.plan, self.states()), self._store.notes / "seams.npz"
        if not note.exists():
            write_note(note, {"corrections": seams.corrections(groups)})
        corrections, cost = self._read(note)["corrections"]
        for group, name, position, values in corrections:
            at = {"snapshot": slice(position, position + 1)}
            self._arrays.write(group, name, xr.Variable(groups[group][name].dims, values), at)
        return seams.group(), cost

    def _settle_in_pieces(
        self, settle: Callable[[Market, Groups], Groups], groups: Groups
    ) -> dict[str, list[str]]:
        """Write the variables that the windows lack, and all labels. Return each group's variables."""
        # Few variables are read here, so the pieces can be long.
        rights = len(self._system.names("FTR")) * self._system.frames.sizes.get("scenario", 1)
        spans, sums = on_disk.spans_of(groups, on_disk.width_of(groups) // 4 + rights), RunningSums()

        def pieces(label: str) -> Iterator[tuple[slice, Groups]]:
            cut = zip(spans, on_disk.cut_groups(groups, spans), strict=True)
            for span, part in with_progress(cut, len(spans), label):
                market = replace(Window(span.start, span.stop).cut_from(self._market), sums=sums)
                yield span, settle(market, with_weightless_prices(part, market.system, 0.0))

        deque(pieces("Adding up"), maxlen=0)
        sums.close()
        along: dict[tuple[str, Any], list[xr.Variable]] = defaultdict(list)
        for span, settled in pieces("Settling"):
            for group, part in settled.items():
                if not span.start and group not in groups:
                    self._arrays.keep_only(group, ())
                for name, values in part.variables.items():
                    if name in part.coords and values.dims == ("snapshot",):
                        along[group, name].append(values.to_base_variable())
                    is_new = name in part.data_vars and name not in groups.get(group, ())
                    if is_new and ("snapshot" in values.dims or not span.start):
                        self._arrays.write(group, str(name), values, {"snapshot": span})
        for group, part in settled.items():
            if not on_disk.row_dimension(part):
                whole = {
                    n: xr.Variable.concat(each, "snapshot") for (g, n), each in along.items() if g == group
                }
                self._arrays.add(group, xr.Dataset(coords={**part.coords.variables, **whole}))
        return {group: [*map(str, part)] for group, part in settled.items()}


def _of_lists(lists: Groups) -> dict[str, xr.Dataset]:
    return {f"list {name}": rows for name, rows in lists.items() if rows.sizes[on_disk.row_dimension(rows)]}


def _without_frames(part: xr.Dataset) -> xr.Dataset:
    if rows := on_disk.row_dimension(part):
        return part.isel({rows: slice(0)}).copy(deep=True)
    labelled = part.drop_vars(["scenario", "probability"], errors="ignore")
    return labelled.isel(snapshot=slice(0), missing_dims="ignore").copy(deep=True)
