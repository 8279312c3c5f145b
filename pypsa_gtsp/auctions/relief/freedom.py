"""How far a generator or a link may move from its schedule."""

import numpy as np

from pypsa_gtsp.auctions.relief.schedule import TOLERANCE, Schedule
from pypsa_gtsp.market import System


def may_move(system: System, component: str, p: np.ndarray) -> np.ndarray:
    """By (*frames, name). One at a set point stays there, and an idle committable one is not started."""
    idle = (system.dense(component, "committable") > 0) & (np.abs(p) <= TOLERANCE)
    return system.active(component) & np.isnan(system.dense(component, "p_set")) & ~idle


def free_range(
    system: System, component: str, p: np.ndarray, built: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most dispatch. `built` is the capacity of those that are extendable."""
    capacity = np.where(system.is_extendable(component), built, system.dense(component, "p_nom"))
    lowest, highest = np.where(may_move(system, component, p), system.dispatch_range(component, capacity), p)
    return np.minimum(lowest, p), np.maximum(highest, p)


def generator_range(system: System, schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
    """The free range of generators, less the room that their reserve takes."""
    p = schedule.dispatch
    lowest, highest = free_range(system, "Generator", p, schedule.capacity)
    return np.minimum(lowest + schedule.reserved_below, p), np.maximum(highest - schedule.reserved_above, p)


def restraints(system: System, component: str) -> dict[str, np.ndarray]:
    """Where each has something that a range in one snapshot cannot express."""

    def dense(attribute: str) -> np.ndarray:
        return system.dense(component, attribute)

    found = {
        "a ramp limit": np.isfinite(dense("ramp_limit_up")) | np.isfinite(dense("ramp_limit_down")),
        "maintenance": dense("maintainable") > 0,
        "commitment by modules": (dense("committable") > 0) & (dense("p_nom_mod") > 0),
    }
    if component == "Generator":
        found["a limit on total energy"] = np.isfinite(dense("e_sum_min")) | np.isfinite(dense("e_sum_max"))
    return found
