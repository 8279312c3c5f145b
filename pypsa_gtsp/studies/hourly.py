"""Appraise additions snapshot by snapshot, where no snapshot depends on another."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pypsa_gtsp.arrays import by_frame, times
from pypsa_gtsp.clearing.coupling import Coupling
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.record import Record
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.market import Market
from pypsa_gtsp.model.readout import Readout
from pypsa_gtsp.solve import Program, Status
from pypsa_gtsp.studies.additions import Additions
from pypsa_gtsp.studies.appraisal import Appraiser
from pypsa_gtsp.studies.extended import MOST_SWITCHED_MW, Appraisal, ExtendedModel
from pypsa_gtsp.studies.tasks import ENDLESS_MW, Share, has_independent_frames, run_shares

_SUMMED = ("cost", "turnover", "margins", "earnings")


@dataclass(frozen=True, eq=False)
class HourlyAppraisal(Appraisal):
    """Every number has a last axis of snapshots. `earnings` are those of the watched additions."""

    cost: Any = 0.0

    def gain_over(self, base: Appraisal) -> Any:
        assert isinstance(base, HourlyAppraisal)
        gain = base.cost - self.cost
        return np.where(np.abs(gain) <= base.noise, 0.0, gain)

    @classmethod
    def joined(cls, parts: list[tuple[slice, float, Appraisal]], length: int) -> HourlyAppraisal:
        """Put together windows, each with its snapshots and its probability."""
        _, weights, found = zip(*parts, strict=True)
        sums = {name: np.zeros((*np.shape(getattr(found[0], name))[:-1], length)) for name in _SUMMED}
        needed = np.zeros(length)
        for span, weight, part in parts:
            needed[span] = np.maximum(needed[span], part.needed)
            for name, total in sums.items():
                total[..., span] += weight * getattr(part, name)
        record = Record.total([part.record for part in found], list(weights))
        return cls(record, is_convex=all(part.is_convex for part in found), needed=needed, **sums)


class HourlyAppraiser(Appraiser):
    def __init__(self, market: Market, options: Options) -> None:
        if not has_independent_frames(market, options):
            coupling = Coupling.of(market)
            causes = coupling.spanning + coupling.unknown
            causes += ["storage, ramps, commitment or switching costs"] * coupling.has_state
            raise InputError(
                "by_snapshot needs snapshots that are independent, but they are coupled by "
                f"{listing(causes or ['whatever extra_functionality adds'])}. Value the horizon as a whole."
            )
        super().__init__(market, options)
        self.shape = market.system.frames.shape[-1:]

    def run(
        self, additions: Additions, sizes: np.ndarray, watched: Additions | None = None
    ) -> list[Appraisal]:
        """Sizes are by (appraisal, addition), and then by snapshot if they vary."""
        positions = self.market.system.positions
        sizes = np.broadcast_to(np.atleast_3d(sizes), (*sizes.shape[:2], len(positions)))
        if self.is_warm:
            self._model = self._model or _HourlyModel(self.market, self._options)
        parts: list[list[tuple[slice, float, Appraisal]]] = [[] for _ in sizes]
        arguments = self._model, positions, additions, watched or additions
        shares = run_shares(_solve_share, self.market, self._options, self._plan, sizes, *arguments)
        for window, numbers, found in shares:
            for number, appraisal in zip(numbers, found, strict=True):
                parts[number].append((window.snapshots, window.probability(self.market.system), appraisal))
        appraisals: list[Appraisal] = [HourlyAppraisal.joined(each, len(positions)) for each in parts]
        self._records += [appraisal.record for appraisal in appraisals]
        return appraisals

    def mean_prices(self, appraisal: Appraisal, additions: Additions) -> np.ndarray:
        hours = self.market.system.snapshot_hours
        return appraisal.earnings / np.where(hours > 0, hours, np.nan)


def _solve_share(
    share: Share, model: ExtendedModel | None, positions: np.ndarray, additions: Additions, watched: Additions
) -> list[Appraisal]:
    model = model or _HourlyModel(share.market, share.options)
    own = np.searchsorted(positions, share.market.system.positions)
    points = share.tracked(share.points, len(share.points))
    return [model.solve(additions, sizes[:, own].T, watched) for sizes in points]


class _HourlyModel(ExtendedModel):
    def _appraisal(self, readout: Readout, watched: Additions, record: Record, is_convex: bool) -> Appraisal:
        market, length = self._market, self._market.system.frames.shape[-1]
        prices = times(by_frame(readout.lmp), market.location_weights.T)
        margins, earnings = np.zeros((2, len(watched), length))
        for frame, (at_locations, weight) in enumerate(zip(prices, self._weights, strict=True)):
            margins[:, frame % length] += watched.margins(at_locations, weight)
            earnings[:, frame % length] += weight * watched.spreads(at_locations)
        costs = readout.values.costs
        added = np.arange(len(costs) - self._own_columns) // len(self._loaded[0] or ()) % length
        snapshot = np.r_[self._snapshot_of_columns(), added]
        cost, turnover = (np.bincount(snapshot + 1, each, length + 1)[1:] for each in (costs, np.abs(costs)))
        return HourlyAppraisal(record, turnover, margins, earnings, is_convex, cost=cost)

    def _snapshot_of_columns(self) -> np.ndarray:
        """-1 for a column of no snapshot. Where they are independent, that holds a constant."""
        matrices, snapshot = self._problem.matrices, np.full(self._own_columns + 1, -1)
        for _, variable in matrices.m.variables.items():
            if "snapshot" in variable.dims:
                labels = variable.labels.transpose(..., "snapshot").to_numpy()
                snapshot[matrices.columns_of(labels)] = np.arange(labels.shape[-1])
        return snapshot[:-1]

    def _size_taken(self, mw: np.ndarray) -> Any:
        return mw.reshape(-1, self._market.system.frames.shape[-1]).max(axis=0, initial=0.0)

    def _unlimited(self, program: Program, watched: Additions) -> Appraisal:
        """The value may grow for ever in some snapshots alone. Those take all of an endless size."""
        solution, needed = self._least_size(program)
        if solution.status is Status.UNBOUNDED:
            upper = program.upper.copy()
            upper[self._own_columns :] = ENDLESS_MW
            solution, needed = self._least_size(program := replace(program, upper=upper))
        is_endless = np.isclose(needed, MOST_SWITCHED_MW if self._switches else ENDLESS_MW)
        found = self._saturated(program, solution, needed, watched)
        assert isinstance(found, HourlyAppraisal)
        return replace(
            found,
            cost=np.where(is_endless, -np.inf, found.cost),
            needed=np.where(is_endless, np.inf, found.needed),
        )
