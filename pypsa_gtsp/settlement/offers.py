"""What transmission offers provide, cost and earn."""

import numpy as np
import xarray as xr

from pypsa_gtsp.arrays import ever, name_coordinate, selection, times
from pypsa_gtsp.market.offers import (
    NEGLIGIBLE_MW,
    SITES,
    BranchOffers,
    CapacityOffers,
    PhaseShifters,
    offers_in,
)
from pypsa_gtsp.model.branch_offers import FLOW_ROWS, IN_SERVICE
from pypsa_gtsp.model.capacity_offers import EXCESS, RESERVED
from pypsa_gtsp.model.phase_shifters import ANGLE, SETTING, SHIFTER_ROWS
from pypsa_gtsp.model.readout import Readout
from pypsa_gtsp.settlement.groups import Groups, make_group
from pypsa_gtsp.settlement.numbers import Numbers
from pypsa_gtsp.settlement.schema import GROUPS, OFFER_GROUPS

Values = dict[str, np.ndarray]


def settle_offers(readout: Readout, groups: Groups) -> Groups:
    """Return the three groups of offers, given those of the branches and contingencies."""
    market, after_outages, numbers = readout.market, groups["contingencies"], Numbers(readout.market, groups)

    def by_site(of_contingencies: np.ndarray) -> np.ndarray:
        limits = readout.values.outage_limits
        site_count = readout.system.slice_of("Link", SITES).stop
        at_site = selection(
            limits.frame * site_count + limits.element, readout.system.frames.size * site_count
        )
        return times(of_contingencies, at_site).reshape(*readout.shape, site_count)

    settled = {
        group: _with_branches(groups[group], []) for group in OFFER_GROUPS if not groups[group].sizes["name"]
    }
    if not (kinds := offers_in(market)):
        return settled
    normal, after = numbers.sites("shadow_price"), after_outages.shadow_price.to_numpy()
    # What one more MW of each limit is worth in all states, by (side, ..., site).
    worth = np.stack([(sign * normal).clip(0) + by_site((sign * after).clip(0)) for sign in (1, -1)])
    earned = normal * numbers.sites("flow") + by_site(after * after_outages.flow.to_numpy())
    # The flow beyond a rating is not the branch's to sell.
    earned[..., : len(market.elements)] -= worth.sum(axis=0)[..., : len(market.elements)] * readout.overload
    for offers in kinds:
        if isinstance(offers, CapacityOffers):
            values = _capacity(readout, offers, numbers, worth)
            earned = earned - (worth * offers.lift(values["p"])).sum(axis=0)
        elif isinstance(offers, BranchOffers):
            values = _branches(readout, offers, numbers, earned)
        else:
            values = _shifters(readout, offers)
        values["cost"] = readout.cost(offers.kind)
        ordered = {name: values[name] for name in GROUPS[offers.group].variables}
        if market.is_real_time:
            ordered["price"] = values["price"]
        settled[offers.group] = _with_branches(
            make_group(market, offers.group, ordered, readout.study), offers.branches
        )
    return settled


def _capacity(readout: Readout, offers: CapacityOffers, numbers: Numbers, worth: np.ndarray) -> Values:
    p = readout.primal(EXCESS, offers.kind)
    if (free := (offers["price"] == 0) & (p > 0)).any():
        p = _as_needed(offers, p, free, numbers.overload())
    reserved = np.round(readout.primal(RESERVED, offers.kind)) > 0
    value = sum(lifts * side[..., offers.site] for lifts, side in zip(offers.lifts, worth, strict=True))
    return {
        "p": p,
        "committed": np.where(offers["reservation_price"] > 0, reserved, p > NEGLIGIBLE_MW),
        "revenue": p * value * readout.hours,
        "price": value,
    }


def _as_needed(offers: CapacityOffers, p: np.ndarray, free: np.ndarray, over: np.ndarray) -> np.ndarray:
    """A solver may take any amount of what costs nothing. Give back what no flow uses."""
    p, spare = p.copy(), offers.lift(p) - over
    for offer in np.flatnonzero(ever(free))[::-1]:
        site, lifts = offers.site[offer], offers.lifts[..., offer]
        room = np.minimum(*(np.where(lifts[side], spare[side, ..., site], np.inf) for side in (0, 1)))
        returned = np.clip(room, 0.0, p[..., offer]) * free[..., offer]
        p[..., offer] -= returned
        for side in (0, 1):
            spare[side, ..., site] -= returned * lifts[side]
    return p


def _branches(readout: Readout, offers: BranchOffers, numbers: Numbers, earned: np.ndarray) -> Values:
    committed = np.round(readout.primal(IN_SERVICE, offers.kind))
    flow = numbers.sites("flow")[..., offers.site] * committed
    rows = readout.matrices.rows({FLOW_ROWS} & set(readout.matrices.m.constraints), offers.kind)
    per_hour = earned[..., offers.site] * committed + offers["price"] * np.abs(flow)
    return {
        "p": flow,
        "committed": committed,
        "revenue": per_hour * readout.hours,
        "price": per_hour / np.where(np.abs(flow) > NEGLIGIBLE_MW, flow, np.inf),
        "flow_price": -readout.price(rows),
    }


def _shifters(readout: Readout, offers: PhaseShifters) -> Values:
    matrices, p = readout.matrices, readout.primal(SETTING, offers.kind)
    angle = p * offers.degrees_per_mw
    per_degree = -readout.price_on(matrices.columns(ANGLE, offers.kind), ~matrices.rows_named(SHIFTER_ROWS))
    return {
        "p": p,
        "committed": np.abs(p) > NEGLIGIBLE_MW,
        "revenue": per_degree * angle * readout.hours,
        "price": per_degree * offers.degrees_per_mw,
        "angle": angle,
    }


def _with_branches(group: xr.Dataset, branches: list[tuple[str, str]]) -> xr.Dataset:
    labels = {"component": [component for component, _ in branches], "branch": [name for _, name in branches]}
    return group.assign_coords({label: ("name", name_coordinate(texts)) for label, texts in labels.items()})
