"""Keep PyPSA's losses from vanishing on branches that give its curves no scale."""

import numpy as np

from pypsa_gtsp.arrays import ever, per_unit
from pypsa_gtsp.errors import listing, raise_faults
from pypsa_gtsp.market import PASSIVE_BRANCHES, System
from pypsa_gtsp.model.terms import Builder


def refuse_unknown_losses(system: System) -> None:
    """PyPSA lays its tangents or secants out up to the rating, and drops them where it has none."""
    faults = []
    for component in PASSIVE_BRANCHES:
        resistance, rating = system.dense(component, "r_pu_eff"), _largest_rating(system, component)
        for at_fault, fault in (
            (np.isinf(rating) & (resistance != 0), "a finite rating (s_nom_max, if extendable)"),
            ((rating > 0) & ~np.isfinite(resistance), "a finite resistance"),
        ):
            if len(names := system.names(component)[ever(at_fault & system.active(component))]):
                faults.append(f"{component} {listing(map(repr, names))}: losses need {fault}.")
    raise_faults(faults)


def hold_lossless_at_zero(b: Builder) -> None:
    """An unrated branch without resistance has no cap on its loss, so it could burn power."""
    for component in PASSIVE_BRANCHES:
        unrated = np.isinf(_largest_rating(b.system, component))
        if unrated.any() and f"{component}-loss" in b.m.variables:
            loss = b.m[f"{component}-loss"]
            loss.update(upper=loss.upper.where(~b.beside(loss, component, unrated), 0.0))


def _largest_rating(system: System, component: str) -> np.ndarray:
    return per_unit(system.dense(component, "s_max_pu"), system.largest_capacity(component))
