"""Plan the windows of a horizon."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from pypsa_gtsp.clearing.coupling import Coupling, shares_choices_between_scenarios
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.components import storage
from pypsa_gtsp.components.kinds import TRADES
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.market import Market, System

# Components times frames in one model: about half a gigabyte, and long enough to repay its build.
_WINDOW_SIZE = 1_000_000
_SIZED_BY = ("Bus", "Line", "Transformer", "Link", "Process", "Generator", "ReserveOffer", *TRADES)


@dataclass(frozen=True)
class Window:
    start: int
    stop: int
    scenario: str | None = None
    overlap: int = 0
    """How many further snapshots it is solved with, whose results are dropped."""
    partition: int = 0
    is_warm_up: bool = False
    """Whether it only finds the state from which its partition starts."""

    @property
    def snapshots(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def length(self) -> int:
        return self.stop - self.start

    def is_all_of(self, system: System) -> bool:
        return self.scenario is None and self.length == len(system.positions)

    def cut_from(self, market: Market) -> Market:
        solved = slice(self.start, self.stop + self.overlap)
        if self.is_all_of(market.system):
            return market.with_earlier({name: np.asarray(values) for name, values in market.earlier.items()})
        return market.window(solved, self.scenario)

    def within(self, span: Window) -> Window:
        """The same window, in the market that `span` cuts."""
        return replace(self, start=self.start - span.start, stop=self.stop - span.start, scenario=None)

    def place_in(self, system: System) -> dict[Any, slice]:
        """Its frames, by dimension."""
        if self.scenario is None:
            return {"snapshot": self.snapshots}
        number = system.frames.indexes["scenario"].get_loc(self.scenario)
        return {"snapshot": self.snapshots, "scenario": slice(number, number + 1)}

    def probability(self, system: System) -> float:
        """The weight of its objective in that of the whole."""
        return 1.0 if self.scenario is None else float(system.frames.probability.sel(scenario=self.scenario))

    def describe(self, system: System) -> str:
        first, last = system.n.snapshots[[self.start, self.stop - 1]].tolist()
        return f"the {'warm-up ' * self.is_warm_up}window from {first} to {last}" + (
            f" of scenario {self.scenario!r}" if self.scenario else ""
        )


@dataclass(frozen=True)
class Plan:
    windows: list[Window]
    is_rolling: bool = False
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
                f"window = {size} would split a model whose snapshots are all coupled by "
                f"{listing(coupling.spanning)}. Clear it without a window."
            )
        if size < length and coupling.has_state:
            return cls(_in_partitions(length, size, options), is_rolling=True)
        by_scenario = (options.client or options.worker_count > 1) and is_known and system.probability.all()
        by_scenario = by_scenario and not shares_choices_between_scenarios(system)
        scenarios = storage.scenarios(system.n) if by_scenario else [None]
        return cls([window for scenario in scenarios for window in cut(length, size, scenario)])

    @classmethod
    def whole(cls, system: System) -> Plan:
        return cls([Window(0, len(system.positions))])

    @property
    def chains(self) -> list[list[Window]]:
        """The neighbouring windows of each scenario or partition."""
        return [list(own) for _, own in groupby(self.windows, lambda each: (each.scenario, each.partition))]

    @property
    def has_seams(self) -> bool:
        return self.windows[-1].partition > 0


def _in_partitions(length: int, size: int, options: Options) -> list[Window]:
    """The windows are the same however many partitions there are. A warm-up ends at its partition's start."""
    kept, windows = cut(length, size, overlap=options.overlap), []
    if options.partitions > len(kept):
        raise InputError(
            f"partitions is {options.partitions}, but window = {size} makes only {len(kept)} windows."
        )
    for partition, numbers in enumerate(np.array_split(np.arange(len(kept)), options.partitions)):
        seam = kept[numbers[0]].start
        first = max(seam - (size if options.warm_up is None else options.warm_up), 0)
        for start, stop in pairwise([first, *reversed(range(seam, first, -size))]):
            windows.append(Window(start, stop, None, min(options.overlap, length - stop), partition, True))
        windows += [replace(kept[number], partition=partition) for number in numbers]
    return windows


def cut(length: int, size: int, scenario: str | None = None, overlap: int = 0) -> list[Window]:
    stops = {start: min(start + size, length) for start in range(0, length, size)}
    return [Window(start, stop, scenario, min(overlap, length - stop)) for start, stop in stops.items()]


def _own_size(system: System, options: Options) -> int:
    length = len(system.positions)
    per_snapshot = sum(len(system.names(component)) for component in _SIZED_BY) * (
        system.frames.size // length
    )
    count = -(-length * per_snapshot // _WINDOW_SIZE)
    return -(-length // max(count, options.worker_count))
