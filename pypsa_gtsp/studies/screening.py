"""Find the best places for an addition, by solving only for those that could still win.

Welfare is concave in the sizes of all candidates together. So every solution's prices bound
every candidate's value, and each one solved rules out the others that would relieve the same limits.
"""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp.arrays import name_coordinate
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.components.values import AMOUNT, as_list
from pypsa_gtsp.errors import InputError, listing, require_choice
from pypsa_gtsp.market import Market
from pypsa_gtsp.progress import with_progress
from pypsa_gtsp.studies.additions import Additions
from pypsa_gtsp.studies.appraisal import Appraiser
from pypsa_gtsp.studies.arguments import number
from pypsa_gtsp.studies.extended import Appraisal
from pypsa_gtsp.studies.valuation import PRICE_NAMES, as_dataset

# The candidates that get columns in one model.
_HEAT = 48
# Of the candidates that could still win, those whose bounds each solution tightens.
_MOST_WATCHED = 100_000
# Every ordered pair of these makes a result of about a gigabyte.
_MOST_PAIRED_BUSES = 4_000


def screen(
    n: pypsa.Network, addition: str, mw: Any, price: Any, best: Any, candidates: Any, options: Options
) -> xr.Dataset:
    require_choice("addition", addition, PRICE_NAMES)
    mw = number("mw", mw, AMOUNT)
    if best is not None and (not isinstance(best, Integral) or isinstance(best, bool) or int(best) < 0):
        raise InputError(f"best is {best!r}, but must be a number of candidates, or None for all.")
    market = options.market_of(n)
    entrants = (
        _sites(market, candidates, price) if addition == "generation" else _paths(market, candidates, price)
    )
    appraiser = Appraiser(market, options)
    if appraiser.is_rolling:
        raise InputError(
            "screen needs bounds on each candidate's value, and a rolling horizon gives none. "
            "Call it without window."
        )
    (base,) = appraiser.run(entrants[:0], np.zeros((1, 0)), entrants)
    if not base.is_convex:
        raise InputError(
            "screen needs bounds on each candidate's value, which hold only for a model without integers. "
            "Use value_generation or value_transfer for each candidate."
        )
    race = _Race(
        appraiser, entrants, base, mw, len(entrants) if best is None else min(int(best), len(entrants))
    )
    for _ in with_progress(race.run(), len(race.contenders()), "Screening"):
        pass

    order = race.ranking()
    values = {
        "value": race.value[order],
        "lower_bound": race.lower_bound[order],
        "upper_bound": mw * base.margins[order],
        PRICE_NAMES[addition]: appraiser.mean_prices(base, entrants)[order],
        "best": np.arange(len(order)) < race.places,
    }
    attrs = {"addition": addition, "mw": mw, "solved": race.solved}
    names, ends = name_coordinate(market.locations), {"source": entrants.source, "sink": entrants.sink}
    if addition == "generation":
        attrs["price"], ends = float(entrants.price[0]), {"bus": entrants.sink}
    labels = {end: ("candidate", names[positions[order]]) for end, positions in ends.items()}
    return as_dataset(appraiser, values, "candidate", attrs).assign_coords(labels)


class _Race:
    """Solves candidates until the `places` best are known."""

    def __init__(
        self, appraiser: Appraiser, entrants: Additions, base: Appraisal, mw: float, places: int
    ) -> None:
        self._appraiser, self._entrants, self._base, self._mw = appraiser, entrants, base, mw
        self.places, self.solved = places, 0
        self._ceiling = mw * base.margins
        self.value = np.where(self._ceiling > 0, np.nan, 0.0)
        self.lower_bound = self.value.copy()
        self._leaders = self.value[self._ceiling == 0][:places]

    def run(self) -> Iterator[int]:
        """Yield each candidate as it is solved."""
        while len(watched := self.contenders()[:_MOST_WATCHED]):
            heat = watched[:_HEAT]
            additions = self._entrants[heat]
            while len(next_up := self.contenders(heat)):
                # Where each call builds every window again, few calls matter more than few solves.
                next_up = next_up[:1] if self._appraiser.is_warm else next_up
                watched = self.contenders(watched)
                sizes = self._mw * (next_up[:, np.newaxis] == heat)
                found = self._appraiser.run(additions, sizes, self._entrants[watched])
                for candidate, appraisal in zip(next_up, found, strict=True):
                    self._record(candidate, appraisal, watched)
                    yield candidate

    def contenders(self, among: np.ndarray | None = None) -> np.ndarray:
        """The unsolved candidates that could still take a place, the highest bound first."""
        among = np.arange(len(self.value)) if among is None else among
        to_beat = self._leaders.min(initial=np.inf) if len(self._leaders) == self.places else -np.inf
        among = among[np.isnan(self.value[among]) & (self._ceiling[among] > to_beat + self._base.noise)]
        return among[np.argsort(-self._ceiling[among], kind="stable")]

    def ranking(self) -> np.ndarray:
        """The best by their value, and then all others by their upper bound."""
        by_bound = np.argsort(-self._base.margins, kind="stable")
        known = by_bound[~np.isnan(self.value[by_bound])]
        winners = known[np.argsort(-self.value[known], kind="stable")[: self.places]]
        return np.r_[winners, by_bound[~np.isin(by_bound, winners)]]

    def _record(self, candidate: int, appraisal: Appraisal, watched: np.ndarray) -> None:
        tangents, value = self._mw * appraisal.margins, appraisal.gain_over(self._base)
        self.value[candidate], self.lower_bound[candidate] = value, tangents[watched == candidate].item()
        # Take this candidate away again at these prices, and put each other one in.
        bounds = value - self.lower_bound[candidate] + tangents
        self._ceiling[watched] = np.minimum(self._ceiling[watched], bounds)
        self._leaders = np.sort(np.r_[self._leaders, value])[::-1][: self.places]
        self.solved += 1


def _sites(market: Market, candidates: Any, price: Any) -> Additions:
    if price is None:
        raise InputError("New generation needs a price.")
    buses = market.system.directory.grid_buses if candidates is None else candidates
    return _distinct(Additions.generation(market, _listed(buses), price))


def _paths(market: Market, candidates: Any, price: Any) -> Additions:
    if price is not None:
        raise InputError(f"price is {price!r}, but transfer capability is free and takes none.")
    if candidates is not None:
        pairs = _listed(candidates)
        if wrong := [
            pair for pair in pairs if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2
        ]:
            raise InputError(f"The candidates {listing(map(repr, wrong))} are not (source, sink) pairs.")
        return _distinct(Additions.transfer(market, [p[0] for p in pairs], [p[1] for p in pairs]))
    buses = np.flatnonzero(market.system.on_grid)
    if not 2 <= len(buses) <= _MOST_PAIRED_BUSES:
        raise InputError(
            f"Every pair is screened on a grid of 2 to {_MOST_PAIRED_BUSES} buses, but this one has "
            f"{len(buses)}. Give the pairs as candidates."
        )
    source, sink = np.nonzero(~np.eye(len(buses), dtype=bool))
    return Additions(buses[source], buses[sink], np.zeros(len(sink)))


def _listed(candidates: Any) -> list[Any]:
    if isinstance(candidates, pd.DataFrame | xr.DataArray):
        candidates = candidates.to_numpy()
    return as_list(candidates)


def _distinct(entrants: Additions) -> Additions:
    return entrants[~pd.MultiIndex.from_arrays([entrants.source, entrants.sink]).duplicated()]
