"""New generation and new transfer capability, as the injections that one MW of each may make."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame, selection
from pypsa_gtsp.components.references import OFF_GRID
from pypsa_gtsp.components.values import NUMBER, Text
from pypsa_gtsp.errors import InputError, raise_faults
from pypsa_gtsp.market import Market
from pypsa_gtsp.solve import FEASIBILITY
from pypsa_gtsp.studies.arguments import number
from pypsa_gtsp.studies.variations import edited

ASSET = "gtsp-addition"


@dataclass(frozen=True, eq=False)
class Additions:
    """Each may carry anything from zero to its size out of `source` and into `sink`, at `price`.

    Both are positions in `market.locations`. New generation has the source -1.
    """

    source: np.ndarray
    sink: np.ndarray
    price: np.ndarray

    @classmethod
    def generation(cls, market: Market, buses: Sequence[Any], price: Any) -> Additions:
        sink = _positions(market, "bus", buses, is_path=False)
        return cls(np.full(len(sink), -1), sink, np.full(len(sink), number("price", price, NUMBER)))

    @classmethod
    def transfer(cls, market: Market, sources: Sequence[Any], sinks: Sequence[Any]) -> Additions:
        source, sink = _positions(market, "source", sources, True), _positions(market, "sink", sinks, True)
        loops = market.locations[np.unique(source[source == sink])]
        raise_faults([f"A transfer's source and sink are both {name!r}." for name in loops])
        return cls(source, sink, np.zeros(len(sink)))

    def __len__(self) -> int:
        return len(self.sink)

    def __getitem__(self, which: np.ndarray | slice) -> Additions:
        return Additions(self.source[which], self.sink[which], self.price[which])

    def __add__(self, other: Additions) -> Additions:
        return Additions(
            np.r_[self.source, other.source], np.r_[self.sink, other.sink], np.r_[self.price, other.price]
        )

    def injections(self, market: Market) -> sp.csr_array:
        """By (addition, bus)."""
        count = len(market.locations)
        return (selection(self.sink, count) - selection(self.source, count)) @ market.location_weights

    def spreads(self, prices: np.ndarray) -> np.ndarray:
        """The price at each sink less that at its source, from prices by location."""
        return prices[self.sink] - np.r_[prices, 0.0][self.source]

    def margins(self, prices: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """What one more MW of each would earn over all frames, from prices by (frame, location)."""
        total = np.zeros(len(self))
        for in_frame, weight in zip(by_frame(prices), weights.ravel(), strict=True):
            gain = self.spreads(in_frame) - self.price
            total += weight * gain * (gain > FEASIBILITY)
        return total


def with_assets(market: Market, additions: Additions, sizes: np.ndarray) -> Market:
    """Return the market with the additions in its network, as generators and links."""

    def add(n: pypsa.Network) -> None:
        rows = zip(additions.injections(market).toarray(), additions.price, sizes, strict=True)
        for position, (row, price, mw) in enumerate(rows):
            name = f"{ASSET} {position}"
            injection = pd.Series(row, market.system.buses)[row != 0].sort_values()
            if len(injection) == 1:
                n.add("Generator", name, bus=injection.index[0], p_nom=mw, marginal_cost=price)
            elif len(injection):
                # A link's size is what it takes at its first port.
                taken = -injection.iloc[0]
                ports = {f"bus{port}": bus for port, bus in enumerate(injection.index)}
                for port, given in enumerate(injection.iloc[1:], start=1):
                    ports["efficiency" if port == 1 else f"efficiency{port}"] = given / taken
                n.add("Link", name, p_nom=mw * taken, **ports)

    return edited(market, add)


def _positions(market: Market, role: str, names: Sequence[Any], is_path: bool) -> np.ndarray:
    """Find buses among the market's locations. The ends of a path are grid buses or active hubs."""
    directory, texts, faults = market.system.directory, [], []
    for name in names:
        try:
            target, text = directory.resolve(Text().parse(name), ("Bus", "Hub") if is_path else ("Bus",))
        except ValueError as error:
            faults.append(f"{role} {name!r} {error}{'' if str(error)[-1] in '.?' else '.'}")
            continue
        if target == "Hub" and not market["Hub"].active.sel(name=text):
            faults.append(f"{role} {name!r} is an inactive hub.")
        elif is_path and target == "Bus" and text not in directory.grid_buses:
            faults.append(f"{role} {name!r} {OFF_GRID}.")
        texts.append(text)
    raise_faults(list(dict.fromkeys(faults)))
    if not texts:
        raise InputError("The list of candidates is empty.")
    return market.locations.get_indexer(texts)
