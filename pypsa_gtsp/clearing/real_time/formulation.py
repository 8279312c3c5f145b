"""What the stages of a clearing do differently in real time. The model asks `Market.is_real_time` itself."""

from typing import Any

from pypsa_gtsp.clearing.formulation import Formulation
from pypsa_gtsp.clearing.real_time.market import HELD_DOWN
from pypsa_gtsp.clearing.runner import WindowTask
from pypsa_gtsp.errors import InfeasibleError
from pypsa_gtsp.market import STORAGE
from pypsa_gtsp.market.real_time import day_ahead_levels
from pypsa_gtsp.model.readout import Readout
from pypsa_gtsp.settlement import Groups
from pypsa_gtsp.settlement.groups import make_group
from pypsa_gtsp.settlement.schema import GROUP_OF
from pypsa_gtsp.settlement.uplift import uplift_caps


class RealTimeFormulation(Formulation):
    def __init__(self, day_ahead_pricing: str, task: WindowTask) -> None:
        super().__init__(task)
        self._pricing = day_ahead_pricing if task.options.pricing == "fixed" else task.options.pricing
        """The rule that decides whom uplift covers. Either market's can leave a participant short."""

    def infeasibility(self) -> InfeasibleError:
        snapshots = self.task.market.system.n.snapshots
        when = f"at {snapshots[0]}" if len(snapshots) == 1 else f"from {snapshots[0]} to {snapshots[-1]}"
        return InfeasibleError(
            f"{super().infeasibility()}\nThis is the real-time market {when}, in which units keep their "
            "day-ahead status. Pass penalty= to allow overloads at a price, and add load shedding as an "
            "expensive generator at each load."
        )

    def accounts(self, readout: Readout) -> Groups:
        """Add what `verify` and `settle_markets` cannot work out from the two results."""
        market, groups = readout.market, super().accounts(readout)
        caps = uplift_caps(market, groups, self.task.options.mode, self._pricing)
        further: dict[str, dict[str, Any]] = {
            "uplift_cap": {group: cap for group, cap in caps.items() if cap.any()},
            "held_down": {GROUP_OF[c]: market.earlier.get(key) for c, key in HELD_DOWN.items()},
            "day_ahead_level": {GROUP_OF[c]: day_ahead_levels(market, c) for c in STORAGE},
        }
        if self._pricing != "fixed" and market.system.unavoidable_cost.any():
            further["constant_cost"] = {"generators": market.system.unavoidable_cost}
        for name, by_group in further.items():
            for group, values in by_group.items():
                if values is not None:
                    added = make_group(market, group, {name: values})
                    groups[group] = groups[group].assign({name: added.variables[name]})
        return groups
