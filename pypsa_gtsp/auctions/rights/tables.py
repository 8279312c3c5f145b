"""Label what the test, the auction and the view of funding have found."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pypsa_gtsp.arrays import name_coordinate
from pypsa_gtsp.auctions.rights.capacity import Block
from pypsa_gtsp.auctions.rights.schema import GROUPS, TOTALS
from pypsa_gtsp.components.variables import Variables, attributes
from pypsa_gtsp.market import ELEMENTS, Market
from pypsa_gtsp.security import DIRECTIONS, Limits, limit_labels
from pypsa_gtsp.settlement import ELEMENT_GROUPS, Groups, make_group

ZERO = 1e-9
"""An award in MW or a price per MWh this small is a solver's zero."""

ByBlock = Mapping[str, Sequence[np.ndarray] | np.ndarray]
"""For each variable, its values by (block, name)."""


class LimitTable:
    """A list of limits that grows, and becomes a group with one row each.

    After the elements it numbers the transmission links, and then the island of each bus.
    """

    def __init__(self, market: Market, variables: Variables) -> None:
        self._market, self._variables, system = market, variables, market.system
        links = [("Link", name) for name in system.names("Link")[system.is_transmission]]
        self._names = [*market.elements, *links, *(("Island", bus) for bus in system.buses)]
        self.first_link, self.first_island = len(market.elements), len(market.elements) + len(links)
        self._limits: list[Limits] = []
        self._values: dict[str, list[np.ndarray]] = {name: [np.zeros(0)] for name in variables}

    def add(self, limits: Limits, **values: Any) -> None:
        self._limits.append(limits)
        for name, each in values.items():
            self._values[name].append(np.broadcast_to(each, len(limits)))

    def group(self, dim: str, blocks: Sequence[Block] = ()) -> xr.Dataset:
        limits = Limits.joined(self._limits)
        order = np.lexsort((limits.outage, limits.side, limits.element, limits.frame))
        coords = limit_labels(self._market, limits[order], dim, self._names)
        coords["direction"] = dim, name_coordinate(DIRECTIONS[limits.side[order]])
        if blocks:
            coords["block"] = dim, block_numbers(blocks)[limits.frame[order]]
        data = {
            name: (dim, np.concatenate(parts)[order] + 0.0, attributes(self._variables, name))
            for name, parts in self._values.items()
        }
        return xr.Dataset(data, coords)


def hours_of(market: Market, block: Block) -> float:
    return float(market.system.weight.to_numpy().ravel()[block.frames].sum())


def block_numbers(blocks: Sequence[Block]) -> np.ndarray:
    """The block of each frame."""
    numbers = np.zeros(sum(len(block.frames) for block in blocks), dtype=int)
    for number, block in enumerate(blocks):
        numbers[block.frames] = number
    return numbers


def group_by_snapshot(market: Market, blocks: Sequence[Block], group: str, values: ByBlock) -> xr.Dataset:
    frames = market.system.frames
    numbers = block_numbers(blocks).reshape(frames.shape)
    labelled = make_group(market, GROUPS[group], {})
    for name, each in values.items():
        # One at a time, since a year of snapshots makes each large.
        labelled[name] = make_group(market, GROUPS[group], {name: np.asarray(each)[numbers]})[name].variable
    return labelled.assign_coords(block=(frames.dims, numbers))


def grid_groups(market: Market, blocks: Sequence[Block], elements: ByBlock, links: ByBlock) -> Groups:
    """The groups of lines, transformers and flowgates from values by element, and that of all links."""
    system, groups = market.system, {}
    for group, component in ELEMENT_GROUPS.items():
        part = system.slice_of(component, ELEMENTS)
        values = {name: np.asarray(each)[:, part] for name, each in elements.items()}
        groups[group] = group_by_snapshot(market, blocks, group, values)
    of_all_links = {name: np.zeros((len(blocks), len(system.is_transmission))) for name in links}
    for name, each in links.items():
        of_all_links[name][:, system.is_transmission] = each
    return groups | {"links": group_by_snapshot(market, blocks, "links", of_all_links)}


def totals(**values: float) -> xr.Dataset:
    return xr.Dataset(
        {name: ((), float(value) + 0.0, attributes(TOTALS, name)) for name, value in values.items()}
    )
