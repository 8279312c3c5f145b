"""Plan the windows of a horizon."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import groupby

from pypsa_gtsp.clearing.cluster import thread_count
from pypsa_gtsp.clearing.coupling import Coupling, shares_choices_between_scenarios
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.components import storage
from pypsa_gtsp.components.kinds import TRADES
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.market import Market, System

# Components times frames in one model: about half a gigabyte, and long enough to repay its build.
_WINDOW_SIZE = 1_000_000
_SIZED_BY = ("Bus", "Line", "Transformer", "Link", "Process", "Generator", *TRADES)
# The results of a worker's run of windows come back together, so a longer run would take much memory.
_MOST_IN_A_RUN = 4


@dataclass(frozen=True)
class Window:
    start: int
    stop: int
    scenario: str | None = None
    overlap: int = 0
    """How many further snapshots it is solved with, whose results are dropped."""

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
        return market if self.is_all_of(market.system) else market.window(solved, self.scenario)

    def probability(self, system: System) -> float:
        """The weight of its objective in that of the whole."""
        return 1.0 if self.scenario is None else float(system.frames.probability.sel(scenario=self.scenario))

    def describe(self, system: System) -> str:
        first, last = system.n.snapshots[[self.start, self.stop - 1]].tolist()
        return f"the window from {first} to {last}" + (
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
                f"window = {size} would split a model that binds its whole horizon by "
                f"{listing(coupling.spanning)}. Clear it without a window."
            )
        if size < length and coupling.has_state:
            return cls(cut(length, size, overlap=options.overlap), is_rolling=True)
        by_scenario = options.client and is_known and system.probability.all()
        by_scenario = by_scenario and not shares_choices_between_scenarios(system)
        scenarios = storage.scenarios(system.n) if by_scenario else [None]
        return cls([window for scenario in scenarios for window in cut(length, size, scenario)])

    @classmethod
    def whole(cls, system: System) -> Plan:
        return cls([Window(0, len(system.positions))])

    def runs(self, workers: int) -> list[list[Window]]:
        """Share out neighbouring windows of one scenario."""
        size = min(-(-len(self.windows) // workers), _MOST_IN_A_RUN)
        scenarios = (list(own) for _, own in groupby(self.windows, lambda window: window.scenario))
        return [own[start : start + size] for own in scenarios for start in range(0, len(own), size)]

    @classmethod
    def within(cls, run: list[Window]) -> tuple[Window, Plan]:
        """The window that spans a run, and the run as a plan of that window's market."""
        span = Window(run[0].start, run[-1].stop, run[0].scenario)
        return span, cls([Window(each.start - span.start, each.stop - span.start) for each in run])


def cut(length: int, size: int, scenario: str | None = None, overlap: int = 0) -> list[Window]:
    stops = {start: min(start + size, length) for start in range(0, length, size)}
    return [Window(start, stop, scenario, min(overlap, length - stop)) for start, stop in stops.items()]


def _own_size(system: System, options: Options) -> int:
    length = len(system.positions)
    per_snapshot = sum(len(system.names(component)) for component in _SIZED_BY) * (
        system.frames.size // length
    )
    count = -(-length * per_snapshot // _WINDOW_SIZE)
    return -(-length // max(count, thread_count(options.client)))
