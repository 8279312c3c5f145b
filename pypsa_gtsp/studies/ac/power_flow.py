"""Run PyPSA's AC power flow on a schedule, once for each state of the grid."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp import _internals
from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.grid import Topology, group_frames
from pypsa_gtsp.market import System
from pypsa_gtsp.progress import with_progress
from pypsa_gtsp.studies.ac.schedule import LinearSchedule

_ONE_PORTS = ("Generator", "Load", "StorageUnit", "Store")
_PQ, _PV, _SLACK = range(3)
_CONTROLS = np.array(["PQ", "PV", "Slack"], dtype=object)
_NO_MW = 1e-6


@dataclass(frozen=True, eq=False)
class ACPowerFlow:
    """NaN stands wherever there is no solution."""

    power: np.ndarray
    """What each branch takes in, as MW + j Mvar by (end, frame, branch)."""
    voltage: np.ndarray
    """Per unit, by (frame, bus)."""
    converged: np.ndarray


def is_alternating(system: System) -> np.ndarray:
    """Which branches PyPSA's power flow can solve."""
    return (system.table("Bus").carrier == "AC").to_numpy()[system.grid.bus0]


def reactive_injection(system: System) -> np.ndarray:
    """The set points by (frame, bus)."""
    parts = [
        by_frame(np.nan_to_num(system.dense(c, "q_set")) * system.dense(c, "sign") * system.active(c))
        @ system.at_buses(c)
        for c in _ONE_PORTS
    ]
    return np.sum(parts, axis=0)


def solve_power_flow(schedule: LinearSchedule, frames: np.ndarray) -> ACPowerFlow:
    """Solve some frames. The others stay unsolved."""
    system = schedule.market.system
    solved = schedule.in_service & is_alternating(system)
    _refuse_impedances(system, solved[frames].any(axis=0))
    flow = ACPowerFlow(
        np.where([schedule.in_service] * 2, complex(np.nan, np.nan), 0.0),
        np.full(schedule.injection.shape, np.nan),
        np.ones(len(solved), dtype=bool),
    )
    shift, reactive = np.where(solved, schedule.shift, 0.0) + 0.0, reactive_injection(system)
    control = _controls(schedule)
    # Resistances, taps and shunts may differ between scenarios.
    scenario = np.arange(len(solved)) // system.frames.shape[-1]
    keys = solved, shift, schedule.is_running, scenario
    states = list(group_frames(tuple(each[frame].tobytes() for each in keys) for frame in frames))
    for _, alike in with_progress(states, len(states), "Solving power flows"):
        first = frames[alike[0]]
        if solved[first].any():
            state = _State(schedule, frames[alike], Topology(system.grid, solved[first]), shift[first])
            # A diverging iteration overflows, and `converged` says so.
            with _internals.quiet(), warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                state.solve(state.network(control[first], reactive), flow)
    return flow


def _refuse_impedances(system: System, used: np.ndarray) -> None:
    size = np.hypot(*(by_frame(system.over_branches(part)) for part in ("r_pu", "x_pu")))
    if len(at_fault := np.flatnonzero(used & ~((size > 0) & np.isfinite(size)).all(axis=0))):
        names = listing(system.grid.labels[branch] for branch in at_fault)
        raise InputError(f"{names}: an AC power flow needs an impedance that is finite and not zero.")


def _controls(schedule: LinearSchedule) -> np.ndarray:
    """By (frame, bus). A running generator holds the voltage if its own `control` says so, or its bus's."""
    system = schedule.market.system
    bus, control = system.bus_of("Generator"), np.zeros(schedule.injection.shape, dtype=int)
    own, of_bus = (pd.Index(_CONTROLS).get_indexer(system.table(c).control) for c in ("Generator", "Bus"))
    np.maximum.at(control.T, bus, (np.maximum(own, of_bus[bus]) * schedule.is_running).T)
    return control


@dataclass(frozen=True, eq=False)
class _State:
    """Frames with the same branches, shifts and running generators, which one network can hold."""

    schedule: LinearSchedule
    frames: np.ndarray
    topology: Topology
    shift: np.ndarray

    def network(self, control: np.ndarray, reactive: np.ndarray) -> pypsa.Network:
        """Hold each bus's net injection, in per unit. Buses and branches are named by their positions."""
        system, grid, island = self.schedule.market.system, self.topology.grid, self.topology.island
        branches = np.flatnonzero(self.topology.in_service)
        buses = np.union1d(grid.bus0[branches], grid.bus1[branches])
        n, injection = pypsa.Network(), self.schedule.injection[self.frames]
        n.set_snapshots(range(len(self.frames)))

        def series(values: np.ndarray, at: np.ndarray) -> pd.DataFrame:
            return pd.DataFrame(values[:, at], n.snapshots, _names(at))

        set_point = by_frame(system.dense("Bus", "v_mag_pu_set"))[self.frames]
        n.add("Bus", _names(buses), v_mag_pu_set=series(set_point, buses))
        self._add_branches(n, branches)
        self._add_shunts(n, buses)
        slack, weights = self._slack_buses(control), self._slack_weights()
        control = np.where(np.isin(np.arange(len(control)), slack), _SLACK, control.clip(max=_PV))
        units = buses[(weights.any(axis=0) | (control != _PQ))[buses]]
        n.add(
            "Generator",
            _names(units),
            bus=_names(units),
            control=_CONTROLS[control[units]],
            p_set=series(weights, units),
        )
        demand = {"p_set": series(weights - injection, buses), "q_set": series(-reactive[self.frames], buses)}
        n.add("Load", _names(buses), bus=_names(buses), **demand)
        # A flat start fails across a large phase shift, so start from the linear angles.
        angles = self.topology.angles(injection, np.tile(self.shift, (len(injection), 1)))
        n.c.buses.dynamic["v_ang"] = series(angles - angles[:, slack[island]], buses)
        return n

    def _add_branches(self, n: pypsa.Network, branches: np.ndarray) -> None:
        """Each is a transformer of 1 MVA, which has a line's model and can take a phase shifter's angle."""
        system, grid = self.schedule.market.system, self.topology.grid

        def of_branches(attribute: str) -> np.ndarray:
            return by_frame(system.over_branches(attribute))[self.frames[0], branches]

        n.add(
            "Transformer",
            _names(branches),
            bus0=_names(grid.bus0[branches]),
            bus1=_names(grid.bus1[branches]),
            model="pi",
            s_nom=1.0,
            tap_ratio=np.where((taps := of_branches("tap_ratio")) == 0, 1.0, taps),
            tap_side=of_branches("tap_side").astype(int),
            phase_shift=np.degrees(self.shift[branches]),
            **{part: of_branches(f"{part}_pu") for part in "rxgb"},
        )

    def _add_shunts(self, n: pypsa.Network, buses: np.ndarray) -> None:
        system, shunt = self.schedule.market.system, "ShuntImpedance"
        bus = system.bus_of(shunt)
        if len(used := np.flatnonzero(by_frame(system.active(shunt))[self.frames[0]] & np.isin(bus, buses))):
            parts = {part: by_frame(system.dense(shunt, f"{part}_pu"))[self.frames[0], used] for part in "gb"}
            n.add(shunt, _names(used), bus=_names(bus[used]), **parts)

    def _slack_buses(self, control: np.ndarray) -> np.ndarray:
        """By island: the bus marked as slack, else that of its first running generator, else its first."""
        system = self.schedule.market.system
        running = system.bus_of("Generator")[self.schedule.is_running[self.frames[0]]]
        preferred = np.r_[running[control[running] == _SLACK], running, np.arange(len(control))]
        return preferred[np.unique(self.topology.island[preferred], return_index=True)[1]]

    def _slack_weights(self) -> np.ndarray:
        """An island's losses are shared by its generation, else by whatever feeds it, else equally."""
        weights, sums = self.schedule.generation[self.frames], self.topology.island_sums
        for fallback in (self.schedule.injection[self.frames].clip(0), np.ones(weights.shape)):
            weights = np.where((weights @ sums.T)[:, self.topology.island] > _NO_MW, weights, fallback)
        return weights

    def solve(self, n: pypsa.Network, into: ACPowerFlow) -> None:
        converged = n.pf(use_seed=True, distribute_slack=True)["converged"].astype(bool)
        buses, branches = n.c.buses, n.c.transformers
        voltage = buses.dynamic.v_mag_pu[buses.static.index].abs().to_numpy()
        is_solved = converged[buses.static.sub_network].to_numpy()
        into.voltage[np.ix_(self.frames, buses.static.index.astype(int))] = np.where(
            is_solved, voltage, np.nan
        )
        is_solved = is_solved[:, buses.static.index.get_indexer(branches.static.bus0)]
        for end, power in enumerate(into.power):
            p, q = (branches.dynamic[f"{part}{end}"][branches.static.index].to_numpy() for part in "pq")
            at = np.ix_(self.frames, branches.static.index.astype(int))
            power[at] = np.where(is_solved, p + 1j * q, power[at])
        into.converged[self.frames] = converged.all(axis=1)


def _names(positions: np.ndarray) -> list[str]:
    return list(map(str, positions))
