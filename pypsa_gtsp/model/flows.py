"""The flows of lines and transformers with their limits, written directly and under PyPSA's names."""

from itertools import product

import numpy as np

from pypsa_gtsp.arrays import compact, per_unit
from pypsa_gtsp.market import PASSIVE_BRANCHES, System
from pypsa_gtsp.model.terms import Builder, Effect


def define_flows(b: Builder, by_angle: np.ndarray | None, tangents: int = 0) -> list[Effect]:
    """Return what the flows inject. `by_angle` is what angle limits allow, by (side, *frames, branch).

    With `tangents`, so many bound each branch's loss from below in each direction.
    """
    system, injections = b.system, []
    for component in (each for each in PASSIVE_BRANCHES if system.modelled(each).any()):
        name, names, modelled = f"{component}-s", system.names(component), system.modelled(component)
        flow = [(1.0, b.labels(b.variable(name, names, where=modelled)))]
        injections += [b.injection(name, "bus0", -1.0), b.injection(name, "bus1", 1.0)]
        rating = per_unit(system.dense(component, "s_max_pu"), system.dense(component, "s_nom"))
        losses = [_define_losses(b, component, rating, tangents)] if tangents else []
        injections += [b.injection(f"{component}-loss", f"bus{end}", -0.5) for end in (0, 1) if tangents]
        for side, sense, sign in (("lower", ">=", -1.0), ("upper", "<=", 1.0)):
            terms = flow + [(sign, loss) for loss in losses]
            b.rows(f"{component}-fix-s-{side}", names, terms, sense, sign * rating, modelled)
        for side, sense, bounds in zip(
            ("upper", "lower"), ("<=", ">="), () if by_angle is None else by_angle, strict=False
        ):
            if (
                limited := modelled & np.isfinite(bound := bounds[..., system.branch_slice(component)])
            ).any():
                b.rows(f"{component}-v_ang-{side}", names, flow, sense, bound, limited)
    return injections


def pypsa_angle_bounds(system: System) -> np.ndarray | None:
    """As PyPSA writes them: also for a branch that is out, and crossed for a negative reactance."""
    if not np.isfinite(compact(system.angle_limit)).any():
        return None
    reactance = system.over_branches("x_pu_eff")
    with np.errstate(divide="ignore", invalid="ignore"):
        bounds = (np.stack([system.angle_limit, -system.angle_limit]) - system.fixed_shift) / reactance
    return np.where(np.isfinite(reactance), bounds, np.nan)


def _define_losses(b: Builder, component: str, rating: np.ndarray, tangents: int) -> np.ndarray:
    """Hold each loss above the tangents to resistance * flow², and below its value at the rating."""
    names, modelled = b.system.names(component), b.system.modelled(component)
    flow, resistance = b.labels(b.m[f"{component}-s"]), b.system.dense(component, "r_pu_eff")
    loss = b.labels(b.variable(f"{component}-loss", names, 0.0, where=modelled))
    b.rows(f"{component}-loss_upper", names, [(1.0, loss)], "<=", resistance * rating**2, modelled)
    for number, sign in product(range(1, tangents + 1), (-1, 1)):
        touch = number / tangents * rating
        terms = [(1.0, loss), (2 * sign * resistance * touch, flow)]
        b.rows(
            f"{component}-loss_tangents-{number}-{sign}", names, terms, ">=", -resistance * touch**2, modelled
        )
    return loss
