"""The room that a schedule's reserve takes on its generators, which relief must leave free."""

import numpy as np

from pypsa_gtsp.arrays import selection, times
from pypsa_gtsp.market import System
from pypsa_gtsp.settlement import Groups


def reserved_room(system: System, groups: Groups) -> tuple[np.ndarray, np.ndarray]:
    """The MW of dispatch below and above each generator's schedule, by (*frames, name).

    It reads the result's own labels, since the schedule may come from a copy of the network.
    """
    sign, names = system.dense("Generator", "sign"), system.names("Generator")
    if "reserve_offers" not in groups or not groups["reserve_offers"].sizes["name"]:
        return np.zeros(sign.shape), np.zeros(sign.shape)
    offers = groups["reserve_offers"]
    units = offers["unit"].to_numpy()
    bare, qualified = (labels.get_indexer(units) for labels in (names, "Generator:" + names.astype(object)))
    at_generators = selection(np.where(bare >= 0, bare, qualified), len(names))
    is_up = groups["reserves"]["direction"].sel(name=offers["reserve"].to_numpy()).to_numpy() == "up"
    down, up = (
        times(offers.p.to_numpy() * way, at_generators) / np.where(sign, np.abs(sign), 1.0)
        for way in (~is_up, is_up)
    )
    return np.where(sign > 0, down, up), np.where(sign > 0, up, down)
