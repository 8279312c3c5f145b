"""The seams of a rolling horizon, where the state jumps from one partition to the next."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from typing import Any

import numpy as np
import xarray as xr

from pypsa_gtsp.arrays import name_coordinate
from pypsa_gtsp.clearing.handover import Handover
from pypsa_gtsp.clearing.result import Cleared, State
from pypsa_gtsp.clearing.windows import Plan, Window
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.components.kinds.commitment import COMMITTABLE
from pypsa_gtsp.components.variables import ENERGY, attributes
from pypsa_gtsp.errors import warn
from pypsa_gtsp.market import DISPATCHABLE, STORAGE, Market
from pypsa_gtsp.market.commitments import Committables, start_up_cost_after
from pypsa_gtsp.market.offers import NEGLIGIBLE_MW, offers_in
from pypsa_gtsp.settlement import Groups
from pypsa_gtsp.settlement.schema import GROUP_OF

SEAMS = {
    "energy_jump": (ENERGY, "level at which the partition starts, less the last level of the one before"),
    "status_jump": ("1", "status with which the partition starts, less the last status of the one before"),
}

Correction = tuple[str, str, int, np.ndarray]
"""A group, a variable, a snapshot's position, and the values that the variable should have there."""


@dataclass(frozen=True)
class _Start:
    """One state from which a partition could start. Arrays are by (*frames, name), with one snapshot."""

    market: Market
    handover: Handover

    @classmethod
    def of(cls, market: Market, position: int, state: State) -> "_Start":
        window, handover = Window(position, position + 1), Handover(market.system, state)
        return cls(handover.continued(window.cut_from(market), window)[0], handover)

    def levels(self) -> Iterator[tuple[str, np.ndarray]]:
        system = self.market.system
        for component, (_, initial, _) in STORAGE.items():
            yield component, system.dense(component, initial) * system.active(component)

    def statuses(self) -> Iterator[tuple[str, np.ndarray]]:
        system = self.market.system
        for component in DISPATCHABLE:
            if (status := self.handover.last(GROUP_OF[component], "committed")) is None:
                up, down = (system.dense(component, f"{way}_time_before") for way in ("up", "down"))
                status = 1.0 * ((up > 0) & (down <= 0))
            yield component, status * system.is_committable(component) * system.active(component)

    def switches(self) -> Iterator[tuple[str, np.ndarray]]:
        for offers in offers_in(self.market):
            if (hands_on := KINDS[offers.kind].hands_on) and hands_on[0] == "committed":
                yield offers.kind, 1.0 * offers[hands_on[1]]

    def event_costs(self, groups: Groups, at: slice) -> Iterator[tuple[str, np.ndarray]]:
        """What it costs each group to start, stop, switch and shift from this state to the schedule."""
        system = self.market.system
        weight = system.event_weight.to_numpy()[..., np.newaxis]
        for component, before in self.statuses():
            change = _read(groups, GROUP_OF[component], "committed", at) - before
            # PyPSA books a start or a stop that pays, whether or not it takes place.
            start, stop = (
                system.dense(component, f"{each}_cost").clip(0) for each in ("start_up", "shut_down")
            )
            units = Committables(self.market, component)
            # A cost that depends on the time off is mended apart.
            start[..., units.at[np.array([table is not None for table in units.start_up_costs], bool)]] = 0.0
            yield GROUP_OF[component], weight * (change.clip(0) * start + (-change).clip(0) * stop)
        for offers in offers_in(self.market):
            if hands_on := KINDS[offers.kind].hands_on:
                change = _read(groups, offers.group, hands_on[0], at) - offers[hands_on[1]]
                yield offers.group, weight * offers.change_cost * (np.abs(change) > NEGLIGIBLE_MW)


class Seams:
    def __init__(self, market: Market, plan: Plan, states: Mapping[Window, State]) -> None:
        self._market, self._system = market, market.system
        self._starts: dict[int, tuple[_Start, _Start]] = {}
        """By a seam's position: the state that the partition before has left, and that of the warm-up."""
        for before, windows in pairwise(plan.chains):
            warm_up, at = [window for window in windows if window.is_warm_up], before[-1].stop
            own = states[before[-1]], states[warm_up[-1]] if warm_up else {}
            self._starts[at] = _Start.of(market, at, own[0]), _Start.of(market, at, own[1])

    def mended(self, whole: Cleared) -> Cleared:
        """Correct a horizon that is in memory, and give it the group `seams`."""
        corrections, cost = self.corrections(whole.groups)
        for group, name, position, values in corrections:
            whole.groups[group].variables[name][{"snapshot": slice(position, position + 1)}] = values
        return replace(whole, groups=whole.groups | {"seams": self.group()}).dearer_by(cost)

    def corrections(self, groups: Groups) -> tuple[list[Correction], float]:
        """Charge each change of state that the joined schedule has at a seam, and no other.

        Return the new values, and the cost that they add to the objective.
        """
        system, by_snapshot = self._system, defaultdict[int, dict[str, Any]](lambda: defaultdict(float))
        for position, group, more in chain(self._at_seams(groups), self._by_time_off(groups)):
            if more.any():
                by_snapshot[position][group] += more
        corrections, objective = [], 0.0
        for position, by_group in by_snapshot.items():
            at, total = slice(position, position + 1), sum(more.sum(axis=-1) for more in by_group.values())
            changes = {("totals", "welfare"): -total}
            for group, more in by_group.items():
                # The rent meets the costs of a transmission link.
                bears = ~system.is_transmission if group == "links" else 1
                changes |= {(group, "cost"): more, (group, "surplus"): -more * bears}
            corrections += [
                (group, name, position, _read(groups, group, name, at) + change)
                for (group, name), change in changes.items()
                if name in groups[group]
            ]
            objective += float((total * system.probability.to_numpy()[..., at]).sum())
        return corrections, objective

    def _at_seams(self, groups: Groups) -> Iterator[tuple[int, str, np.ndarray]]:
        """A snapshot's position, a group, and how much more that group's participants must bear there."""
        for position, (left, assumed) in self._starts.items():
            charged = dict(assumed.event_costs(groups, at := slice(position, position + 1)))
            yield from ((position, name, due - charged[name]) for name, due in left.event_costs(groups, at))

    def _by_time_off(self, groups: Groups) -> Iterator[tuple[int, str, np.ndarray]]:
        """The same for a partition's first start of a unit whose cost depends on the time off."""
        system, ends = self._system, [0, *self._starts, len(self._system.positions)]
        for component in COMMITTABLE:
            units, group = Committables(self._market, component), GROUP_OF[component]
            tables = {unit: table for unit, table in enumerate(units.start_up_costs) if table is not None}
            time_off = _time_off(units)
            for start, stop in pairwise(ends) if tables else ():
                is_on = _read(groups, group, "committed", slice(start, stop))[..., units.at] > 0.5
                assumed = (
                    _time_off(Committables(self._starts[start][1].market, component)) if start else time_off
                )
                for at in np.ndindex(time_off.shape):
                    (*scenario, unit), on = at, np.flatnonzero(is_on[(*at[:-1], slice(None), at[-1])])
                    if len(on) and unit in tables:
                        due, charged = (
                            _start_up_cost(tables[unit], own[at] + on[0]) for own in (time_off, assumed)
                        )
                        more = np.zeros((*time_off.shape[:-1], 1, len(system.names(component))))
                        weight = system.event_weight.to_numpy()[(*scenario, start + on[0])]
                        more[(*scenario, 0, units.at[unit])] = (due - charged) * weight
                        yield int(start + on[0]), group, more
                    time_off[at] = stop - start - 1 - on[-1] if len(on) else time_off[at] + stop - start

    def group(self) -> xr.Dataset:
        """Each store, committable unit and switch has a row, labelled as in the group `uplift`."""
        system, names, kinds = self._system, [], []
        jumps: dict[str, list[np.ndarray]] = {name: [] for name in SEAMS}
        for variable, read in (
            ("energy_jump", _Start.levels),
            ("status_jump", _Start.statuses),
            ("status_jump", _Start.switches),
        ):
            pairs = [[dict(read(start)) for start in both] for both in self._starts.values()]
            for kind in pairs[0][0]:
                rows = system.is_committable(kind) if kind in DISPATCHABLE else slice(None)
                jump = np.concatenate([assumed[kind] - left[kind] for left, assumed in pairs], -2)[..., rows]
                names += [f"{kind}:{name}" for name in system.names(kind)[rows]]
                kinds += [kind] * jump.shape[-1]
                for name in SEAMS:
                    jumps[name].append(jump if name == variable else 0 * jump)
        frames = system.frames.isel(snapshot=list(self._starts)).rename(snapshot="seam")
        labels: dict[Any, Any] = {"name": name_coordinate(names), "kind": ("name", name_coordinate(kinds))}
        data = {
            name: ((*frames.dims, "name"), np.concatenate(parts, axis=-1) + 0.0, attributes(SEAMS, name))
            for name, parts in jumps.items()
        }
        return xr.Dataset(data, {**frames.coords.variables, **labels})


def _time_off(units: Committables) -> np.ndarray:
    """Before a market's first snapshot, by (..., unit). It is 0 for a unit that is on."""
    return np.where(units.was_on, 0.0, units.time_in("down"))[..., 0, :]


def _start_up_cost(table: np.ndarray, time_off: float) -> float:
    """From rows of (snapshots off, cost)."""
    return float(start_up_cost_after(table, time_off)) if time_off else 0.0


def _read(groups: Groups, group: str, variable: str, at: slice) -> np.ndarray:
    return groups[group][variable].isel(snapshot=at).to_numpy()


def warn_of_gained_energy(seams: xr.Dataset) -> None:
    if np.abs(seams.energy_jump.to_numpy()).max(initial=0) > NEGLIGIBLE_MW:
        gain, count = (
            float((seams.energy_jump * seams.coords.get("probability", 1.0)).sum()),
            seams.sizes["seam"],
        )
        where = "the seam" if count == 1 else f"the {count} seams"
        warn(
            f"Storage gained a net {gain:z,.2f} MWh at {where} between partitions, "
            "since each partition's warm-up starts from the network's initial levels. "
            "The group 'seams' lists the jumps in level. "
            "A longer warm_up may shrink them, but a seasonal reservoir needs partitions=1."
        )
