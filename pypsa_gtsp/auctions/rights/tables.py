"""Label what the test, the auction and the view of funding have found."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp.auctions.rights.capacity import Block
from pypsa_gtsp.auctions.rights.loading import NO_OUTAGE
from pypsa_gtsp.auctions.rights.schema import DIRECTIONS, ELEMENT_NODES, NODES, TOTALS
from pypsa_gtsp.components.market import Market
from pypsa_gtsp.components.system import name_coordinate
from pypsa_gtsp.grid import Outages
from pypsa_gtsp.model.wiring import element_names
from pypsa_gtsp.settlement.contingencies import outage_name
from pypsa_gtsp.settlement.nodes import Nodes, make_node
from pypsa_gtsp.settlement.schema import Variables, attributes

ZERO = 1e-9
"""An award in MW or a price per MWh this small is a solver's zero."""

ByBlock = Mapping[str, Sequence[np.ndarray] | np.ndarray]
"""For each variable, its values by (block, name)."""


class LimitList:
    """A list of limits that grows, and becomes a node with one row each.

    A *carrier* is what has a limit: an element, then a transmission link, then the island of a bus.
    """

    def __init__(self, market: Market, outages: Outages | None, variables: Variables) -> None:
        self._market, self._outages, self._variables = market, outages, variables
        system = market.system
        links = [("Link", name) for name in system.names("Link")[system.is_transmission]]
        self._carriers = [*element_names(market), *links, *(("Island", bus) for bus in system.buses)]
        self.first_island = len(self._carriers) - len(system.buses)
        self.first_link = self.first_island - len(links)
        self._parts: list[dict[str, np.ndarray]] = []

    def add(self, frame: Any, carrier: np.ndarray, side: Any, outage: Any = NO_OUTAGE, **values: Any) -> None:
        columns = {"frame": frame, "carrier": carrier, "side": side, "outage": outage, **values}
        self._parts.append({key: np.broadcast_to(each, len(carrier)) for key, each in columns.items()})

    def add_in(
        self, block: Block, carrier: np.ndarray, side: Any, outage: Any = NO_OUTAGE, **values: Any
    ) -> None:
        """Add limits that stand for a whole block, under its first frame."""
        self.add(block.frames[0], carrier, side, outage, hours=hours_of(self._market, block), **values)

    def column(self, key: str, dtype: type = float) -> np.ndarray:
        return np.concatenate([np.zeros(0, dtype), *(part[key] for part in self._parts)], dtype=dtype)

    def node(self, dim: str, blocks: Sequence[Block] = ()) -> xr.Dataset:
        system, frames = self._market.system, self._market.system.frames
        keys = [self.column(key, int) for key in ("outage", "side", "carrier", "frame")]
        order = np.lexsort(keys)
        outage, side, carrier, frame = (key[order] for key in keys)
        at = dict(zip(frames.dims, np.unravel_index(frame, frames.shape), strict=True))
        coords = {name: coord.to_numpy()[at[coord.dims[0]]] for name, coord in frames.coords.items()}
        cases = self._outages.cases if self._outages else ()
        outages = {case: outage_name(system, cases[case]) for case in set(outage.tolist()) - {NO_OUTAGE}}
        coords["component"], coords["branch"] = np.array(self._carriers, dtype=object)[carrier].T
        coords["outage"] = np.array([outages.get(case, "") for case in outage.tolist()], dtype=object)
        coords["direction"] = np.array(DIRECTIONS, dtype=object)[side]
        if blocks:
            coords["block"] = block_numbers(blocks)[frame]
        return xr.Dataset(
            {
                name: (dim, self.column(name)[order] + 0.0, attributes(self._variables, name))
                for name in self._variables
            },
            {
                name: (dim, name_coordinate(pd.Index(v)) if v.dtype == object else v)
                for name, v in coords.items()
            },
        )


def hours_of(market: Market, block: Block) -> float:
    return float(market.system.weight.to_numpy().ravel()[block.frames].sum())


def block_numbers(blocks: Sequence[Block]) -> np.ndarray:
    """The block of each frame."""
    numbers = np.zeros(sum(len(block.frames) for block in blocks), dtype=int)
    for number, block in enumerate(blocks):
        numbers[block.frames] = number
    return numbers


def node_by_snapshot(market: Market, blocks: Sequence[Block], node: str, values: ByBlock) -> xr.Dataset:
    frames = market.system.frames
    numbers = block_numbers(blocks).reshape(frames.shape)
    labelled = make_node(market, NODES[node], {})
    for name, each in values.items():
        # One at a time, since a year of snapshots makes each large.
        labelled[name] = make_node(market, NODES[node], {name: np.asarray(each)[numbers]})[name].variable
    return labelled.assign_coords(block=(frames.dims, numbers))


def grid_nodes(market: Market, blocks: Sequence[Block], elements: ByBlock, links: ByBlock) -> Nodes:
    """The nodes of lines, transformers and flowgates from values by element, and that of all links."""
    system, nodes, first = market.system, {}, 0
    for node, component in ELEMENT_NODES.items():
        part = slice(first, first := first + len(system.names(component)))
        values = {name: np.asarray(each)[:, part] for name, each in elements.items()}
        nodes[node] = node_by_snapshot(market, blocks, node, values)
    of_all_links = {name: np.zeros((len(blocks), len(system.is_transmission))) for name in links}
    for name, each in links.items():
        of_all_links[name][:, system.is_transmission] = each
    return nodes | {"links": node_by_snapshot(market, blocks, "links", of_all_links)}


def totals(**values: float) -> xr.Dataset:
    return xr.Dataset(
        {name: ((), float(value) + 0.0, attributes(TOTALS, name)) for name, value in values.items()}
    )
