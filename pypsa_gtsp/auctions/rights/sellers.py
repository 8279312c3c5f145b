"""What the offers in an entry auction provide, cost and earn."""

import numpy as np
import xarray as xr

from pypsa_gtsp.arrays import by_frame, name_coordinate
from pypsa_gtsp.auctions.rights.candidates import Candidates
from pypsa_gtsp.auctions.rights.schema import BRANCH_OFFERS, CAPACITY_OFFERS, UPLIFT
from pypsa_gtsp.auctions.rights.search import AuctionOutcome
from pypsa_gtsp.auctions.rights.tables import ZERO
from pypsa_gtsp.components.variables import Variables, attributes
from pypsa_gtsp.market.offers import NEGLIGIBLE_MW, CapacityOffers, Offers
from pypsa_gtsp.settlement import Groups
from pypsa_gtsp.settlement.uplift import shortfall


def settle_sellers(outcome: AuctionOutcome, candidates: Candidates, choice: np.ndarray) -> Groups:
    """The groups of both kinds of offer, and that of their uplift."""
    branches, supply, mw = candidates.offers, outcome.model.offering.supply, outcome.capacity
    capacity = CapacityOffers(branches.market)
    sold = {
        "p": mw,
        "cost": supply.cost(mw),
        "revenue": -outcome.charges[outcome.model.accepted] * mw,
        "awarded_before": supply.sold,
    }
    built = {
        "committed": choice,
        "cost": candidates.cost * choice,
        "revenue": _earned_by_ratings(outcome)[branches.site] * choice,
    }
    groups = {
        capacity.group: _group(capacity, CAPACITY_OFFERS, sold),
        branches.group: _group(branches, BRANCH_OFFERS, built).assign_coords(
            candidate=("name", branches.is_discrete)
        ),
    }
    # What a link loses against the price is not made good, unless the link could have been left out.
    built["revenue"] = np.where(branches.is_discrete, built["revenue"], built["revenue"].clip(0))
    names, kinds, payments = [], [], []
    for offers, money in ((capacity, sold), (branches, built)):
        live = by_frame(offers.live).any(axis=0)
        names += [f"{offers.kind}:{name}" for name in offers.names[live]]
        kinds += [offers.kind] * int(live.sum())
        payments.append(shortfall(money["cost"] - money["revenue"], money["cost"])[live])
    uplift = xr.Dataset(
        {"payment": ("name", np.concatenate(payments), attributes(UPLIFT, "payment"))},
        {"name": name_coordinate(names), "kind": ("name", name_coordinate(kinds))},
    )
    return groups | {"uplift": uplift}


def _earned_by_ratings(outcome: AuctionOutcome) -> np.ndarray:
    """By element and then by link: each price times its limit, without what capacity offers add to that."""
    model, solution = outcome.model, outcome.solution
    offering, system = model.offering, model.offering.market.system
    limits, worth = outcome.limits
    elements = len(offering.market.elements)
    on_elements, on_links = np.zeros(elements), np.zeros(len(system.is_transmission))
    for number, block in enumerate(offering.blocks):
        own = (limits.frame == block.frame) & (worth > ZERO)
        binding, lift = limits[own], offering.lifted(block, outcome.capacity).lift
        at = binding.side, binding.element
        # The price of an angle limit is no price of the rating.
        by_angle = binding.is_intact & (block.headroom[at] < lift[at] - NEGLIGIBLE_MW)
        earned = worth[own] * offering.loader.ratings.size(binding) * ~by_angle
        on_elements += np.bincount(binding.element, earned, elements)

        price = model.link_prices(number, solution)
        forward, reverse = np.where(np.abs(price) > ZERO, block.link_rating, 0.0)
        on_links[system.is_transmission] += price * np.where(price > 0, forward, -reverse)
    return np.r_[on_elements, on_links]


def _group(offers: Offers, variables: Variables, values: dict[str, np.ndarray]) -> xr.Dataset:
    labels = {
        "name": offers.names,
        "owner": list(offers.market[offers.kind].owner.to_numpy()),
        "component": [component for component, _ in offers.branches],
        "branch": [name for _, name in offers.branches],
    }
    return xr.Dataset(
        {name: ("name", each + 0.0, attributes(variables, name)) for name, each in values.items()},
        {label: ("name", name_coordinate(texts)) for label, texts in labels.items()},
    )
