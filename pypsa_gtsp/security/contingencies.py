"""The outages that each frame must survive, with their factors."""

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import by_frame, ever, selection, times
from pypsa_gtsp.grid import LODF, Surroundings, group_frames
from pypsa_gtsp.market import Market, System
from pypsa_gtsp.security.limits import SIGNS
from pypsa_gtsp.security.screen import Screen

# Factors are large, so those that earlier windows needed do not pile up.
_MOST_KEPT = 8


class Contingencies:
    """Those of frames that have one topology and the same surroundings."""

    def __init__(self, lodf: LODF) -> None:
        self.lodf = lodf
        self._screen: Screen | None = None

    def screen(self, flows: np.ndarray, ratings: np.ndarray) -> Screen:
        self._screen = self._screen or Screen(self.lodf, flows, ratings)
        return self._screen

    def worst(
        self, flows: np.ndarray, ratings: np.ndarray, floor: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """By (side, element): the most that an outage uses up of the rating, and that outage.

        It is exact where it is above `floor`.
        """
        rise, outage = self.screen(flows, ratings).worst(flows, floor)
        if len(lines := self.lodf.lines_of_circuits):
            own = np.outer(SIGNS, self.lodf.own_circuit_factors * flows[lines])
            own += self.lodf.circuits_lost.data * np.nan_to_num(ratings[:, lines], posinf=0.0)
            outage[:, lines] = np.where(
                own > rise[:, lines], self.lodf.outages[self.lodf.circuits_lost.indices], outage[:, lines]
            )
            rise[:, lines] = np.maximum(own, rise[:, lines])
        return rise, outage


def contingencies_by_frame(market: Market, lossless: bool) -> list[Contingencies | None]:
    """None stands for a frame in which no outage can happen. With `lossless`, links deliver all they take."""
    system, rules, members = market.system, market.rules, market.members
    found: list[Contingencies | None] = [None] * system.frames.size
    if not rules.outages:
        return found
    known = system.grid.known.setdefault("contingencies", {})
    any_listed = any(outage.is_listed for outage in rules.outages)
    inputs = _surroundings(system, lossless) if any_listed else []
    same = rules.key, members.indices.tobytes(), members.data.tobytes()
    states = (
        (topology, *(each[frame].tobytes() for each in inputs))
        for frame, topology in enumerate(system.grid.topology_of)
    )
    keys = set()
    for state, frames in group_frames(states):
        keys.add(key := (state, same))
        if key not in known:
            around = _in_frame(system, *(each[frames[0]] for each in inputs)) if any_listed else None
            lodf = LODF(system.grid.topology_of[frames[0]], rules.outages, members, around)
            known[key] = Contingencies(lodf) if len(lodf.outages) else None
        for frame in frames:
            found[frame] = known[key]
    for key in [key for key in list(known) if key not in keys][:-_MOST_KEPT]:
        known.pop(key, None)
    return found


def _surroundings(system: System, lossless: bool) -> list[np.ndarray]:
    """By frame: the links in service, their rates by (link, port), and the capacity of generators by bus."""
    has_branch = np.isin(np.arange(len(system.buses) + 1), np.r_[system.grid.bus0, system.grid.bus1])
    rates = []
    for port in system.ports("Link"):
        rate = np.where(
            lossless & system.is_transmission & (port == "1"), 1.0, system.port_rate("Link", port)
        )
        delayed = ever(system.dense("Link", f"delay{'' if port == '1' else port}"))
        rates.append(
            by_frame(
                np.where(
                    has_branch[system.bus_of("Link", f"bus{port}")], np.where(delayed, np.inf, rate), 0.0
                )
            )
        )
    capacity = np.where(system.active("Generator"), system.dense("Generator", "p_nom").clip(0), 0.0)
    return [
        by_frame(system.active("Link")),
        np.stack(rates, axis=-1),
        by_frame(times(capacity, system.at_buses("Generator"))),
    ]


def _in_frame(system: System, active: np.ndarray, rates: np.ndarray, generation: np.ndarray) -> Surroundings:
    ports = [
        selection(np.where(active, system.bus_of("Link", f"bus{port}"), -1), len(system.buses))
        for port in system.ports("Link")
    ]
    injection = sum(sp.diags_array(rate) @ port for rate, port in zip(rates.T, ports, strict=True))
    return Surroundings(sp.csr_array(sum(ports)), sp.csr_array(injection), generation)
