"""The losses of lines and transformers."""

import numpy as np

from pypsa_gtsp.arrays import per_unit
from pypsa_gtsp.settlement.schema import PASSIVE_GROUPS
from pypsa_gtsp.settlement.verify.audit import AT_BOUND, SKIPPED, Audit, Checks, breach


def check_losses(audit: Audit) -> Checks:
    """Identity 1: a loss is on or above its curve, and on it where the lost power has a price."""
    loss, flow = audit.passive("loss"), audit.passive("flow")
    yield "losses are not negative", breach(-loss, flow)
    if audit.model_options is None:
        return
    option = audit.model_options.get("transmission_losses")
    if not option:
        yield (
            "no losses in a lossless market",
            breach([np.abs(each).max(initial=0) for each in (loss, audit.get("buses", "loss"))]),
        )
    elif segments := _segments(option):
        grid, above = audit.system.grid, loss - _on_tangents(audit, segments)
        is_dear = audit.lmp[..., grid.bus0] + audit.lmp[..., grid.bus1] > AT_BOUND * np.abs(audit.lmp).max(
            initial=1
        )
        is_dear &= audit.prices_its_schedule
        yield "losses follow their tangents", breach(np.where(is_dear, np.abs(above), -above), flow)
        if not audit.prices_its_schedule:
            yield "no more is lost than the tangents ask", SKIPPED


def _segments(option: bool | int | dict[str, object]) -> int:
    """How many tangents PyPSA lays out, or 0 if it takes secants."""
    if isinstance(option, dict):
        return int(str(option["segments"])) if option.get("mode") == "tangents" else 0
    return 0 if option is True else option


def _on_tangents(audit: Audit, segments: int) -> np.ndarray:
    """The highest tangent is the one that touches the parabola nearest to the flow."""
    system, flow = audit.system, np.abs(audit.passive("flow"))
    largest = np.concatenate([system.largest_capacity(each) for each in PASSIVE_GROUPS.values()], axis=-1)
    step = per_unit(system.over_branches("s_max_pu"), largest) / segments
    applies = (step > 0) & np.isfinite(step) & system.grid.in_service.reshape(flow.shape)
    step = np.where(applies, step, 1.0)
    touch = np.clip(np.round(flow / step), 0, segments) * step
    return np.where(applies, system.over_branches("r_pu_eff"), 0.0) * touch * (2 * flow - touch)
