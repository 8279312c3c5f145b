"""What the pricing rules other than "fixed" cannot price."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pypsa_gtsp.arrays import ever
from pypsa_gtsp.components.kinds import TRADES
from pypsa_gtsp.components.kinds.commitment import COMMITTABLE
from pypsa_gtsp.errors import listing, raise_faults
from pypsa_gtsp.market import NOMINAL, Curves, Market
from pypsa_gtsp.market.commitments import Committables
from pypsa_gtsp.market.offers import BranchOffers, offers_in

PRICINGS = ("fixed", "fast_start", "convex_hull")


def refuse_unpriced_features(market: Market, pricing: str, model_options: Mapping[str, Any]) -> None:
    if pricing == "fixed":
        return
    faults = [
        f"pricing={pricing!r} cannot price {feature}: {component} "
        f"{listing(map(repr, market.system.names(component)[which]))}."
        for feature, component, which in _features(market, pricing)
        if which.any()
    ]
    if model_options.get("linearized_unit_commitment"):
        faults.append(
            f"pricing={pricing!r} needs statuses of 0 or 1, so it cannot take linearized_unit_commitment."
        )
    raise_faults(faults)


def _features(market: Market, pricing: str) -> Iterator[tuple[str, str, np.ndarray]]:
    system = market.system

    def has(component: str, attribute: str) -> np.ndarray:
        return ever((system.dense(component, attribute) > 0) & system.modelled(component))

    if market.has("BranchOffer"):
        yield "a switchable branch", "BranchOffer", BranchOffers(market).is_discrete
    for component, nominal in NOMINAL.items():
        counts_modules = has(component, f"{nominal}_extendable") | has(component, "committable")
        yield "a modular asset", component, has(component, f"{nominal}_mod") & counts_modules
        yield "a maintainable asset", component, has(component, "maintainable")
    if pricing == "fast_start":
        for component in COMMITTABLE:
            units, is_extendable = Committables(market, component), has(component, "p_nom_extendable")
            is_fast = np.isin(np.arange(len(is_extendable)), units.at[units.is_fast_start])
            yield "a fast-start unit that is extendable", component, is_fast & is_extendable
    elif _has_discrete_choices(market):
        for component in NOMINAL:
            yield "a quadratic cost", component, has(component, "marginal_cost_quadratic")
        for kind in filter(market.has, TRADES):
            curves = Curves.of(market, kind)
            yield "a quadratic value", kind, (curves.quadratic != 0) & ever(curves.mw)


def _has_discrete_choices(market: Market) -> bool:
    transactions = market["Transaction"]
    return bool(
        any(market.system.has_discrete_choice(component).any() for component in NOMINAL)
        or any(offers.is_discrete.any() for offers in offers_in(market))
        or (transactions.all_or_nothing & transactions.active).any()
    )
