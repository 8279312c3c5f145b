"""Who could have stayed at zero, and so need not have made a loss."""

import numpy as np

from pypsa_gtsp.arrays import ever, per_unit
from pypsa_gtsp.market.cycles import LAST_LEVEL
from pypsa_gtsp.market.market import Market
from pypsa_gtsp.market.system import STORAGE, System


def could_idle(market: Market, component: str) -> np.ndarray:
    """Which assets of the pool no set point, quota or initial state keeps from idling, by name.

    A minimum output is no part of this, since it counts snapshot by snapshot.
    """
    system = market.system
    if not len(system.names(component)):
        return np.zeros(0, dtype=bool)
    is_driven = np.nan_to_num(system.dense(component, "p_set")) != 0
    if component in STORAGE:
        is_driven = is_driven | _is_driven_storage(system, component)
    else:
        fall = per_unit(system.dense(component, "ramp_limit_down"), system.largest_capacity(component))
        is_driven = is_driven | (_initial(system, component, "p_init") > fall)
        is_driven |= system.dense(component, "e_sum_min") > 0
    return ~market.sums.ever(f"driven {component}", ever(is_driven))


def _is_driven_storage(system: System, component: str) -> np.ndarray:
    def given(attribute: str) -> np.ndarray:
        return np.nan_to_num(system.dense(component, attribute))

    level, initial, cyclic = STORAGE[component]
    start, size = _initial(system, component, initial), given("e_nom")
    floor, is_open = np.maximum(given("e_min_pu") * size, given(LAST_LEVEL)), given(cyclic) == 0
    is_outside = (start < floor) | (size > 0) & (start > given("e_max_pu") * size)
    return (
        ~np.isnan(system.dense(component, f"{level}_set"))
        | (given("p_dispatch_set") + given("p_store_set") != 0)
        | (floor > 0) & (given("standing_loss") > 0)
        | is_outside & is_open
        | (given("inflow") < 0)
        # Idling would cost these too.
        | (given("inflow") * given("spill_cost") > 0)
        | (np.maximum(start * is_open, floor) * given("marginal_cost_storage") > 0)
    )


def _initial(system: System, component: str, attribute: str) -> np.ndarray:
    """The table holds the state before the horizon, also for a later piece of it."""
    return system.table(component)[attribute].to_numpy(float)
