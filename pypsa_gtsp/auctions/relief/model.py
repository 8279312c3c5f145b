"""The adjustment auction in linopy. Frames are independent, so the objective carries no weights."""

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pypsa_gtsp.arrays import selection
from pypsa_gtsp.auctions.relief.links import FreeLinks
from pypsa_gtsp.auctions.relief.preferred import Preferred
from pypsa_gtsp.market import Market
from pypsa_gtsp.model.balance import define_injections
from pypsa_gtsp.model.flowgates import define_flowgates
from pypsa_gtsp.model.flows import define_flows
from pypsa_gtsp.model.overloads import define_overloads
from pypsa_gtsp.model.service import lift_idle_limits
from pypsa_gtsp.model.terms import Builder, Cost, Effect
from pypsa_gtsp.model.voltage_law import PYPSA_SHIFT, define_shifts

OFFER = "AdjustmentOffer"
LINK = "gtsp-Link"
WAYS = {"up": 1.0, "down": -1.0}


def define_auction(preferred: Preferred, congested: np.ndarray, separate_markets: bool) -> Builder:
    """Buy the cheapest adjustments that keep every limit, where buses are `congested` by (frame, bus)."""
    b = Builder.blank(preferred.market)
    if b.market.has(OFFER):
        define_offers(b, congested @ preferred.offer_buses.T > 0)
    if b.market.has(OFFER) and separate_markets:
        define_separate_markets(b)
    by_angle = b.system.flows_within_angle_limits(preferred.shift).reshape(2, *b.system.frames.shape, -1)
    injections = [effect.on(slice(len(b.system.buses))) for effect in define_flows(b, by_angle)]
    lift_idle_limits(b)
    define_held_settings(b, preferred)
    if len(b.market.rules.lost_generators):
        define_lost_dispatch(b, preferred)
    if preferred.links:
        injections += define_link_moves(b, preferred.links, preferred.schedule.link_flow, congested)
    define_injections(
        b, injections + adjustments(b, preferred.offer_buses), -_on_frames(b, preferred.injection)
    )
    if b.market.has("Flowgate"):
        define_flowgates(b, "gtsp")
    b.add_costs(define_overloads(b, weighted=False))
    return b


def offered(market: Market, way: str) -> np.ndarray:
    """The MW on offer "up" or "down", by (*frames, name). An inactive transaction's offers are inactive."""
    idle = market.system.names("Transaction")[~market["Transaction"].active.to_numpy()]
    active = market[OFFER].active.to_numpy() & ~pd.Index(market[OFFER]["transaction"].to_numpy()).isin(idle)
    return market.dense(OFFER, f"{way}_mw") * active


def adjustments(b: Builder, matrix: sp.csr_array) -> list[Effect]:
    """The effect of the net adjustments, from a matrix by (offer, target)."""
    return [
        effect
        for way, sign in WAYS.items()
        for effect in b.effect(f"gtsp-{OFFER}-{way}", OFFER, sign * matrix)
    ]


def define_offers(b: Builder, is_open: np.ndarray) -> None:
    """Pay for each MW up, and be paid for each MW down, as bid."""
    names, is_open = b.system.names(OFFER), _on_frames(b, is_open)
    costs = []
    for way, sign in WAYS.items():
        mw = b.variable(f"gtsp-{OFFER}-{way}", names, 0.0, offered(b.market, way) * is_open)
        costs.append(Cost(b.labels(mw), sign * b.market.dense(OFFER, f"{way}_price")))
    b.add_costs(costs)


def define_separate_markets(b: Builder) -> None:
    """Keep each transaction balanced, so that the operator arranges no trade between two of them."""
    positions, names = pd.factorize(b.market[OFFER]["transaction"].to_numpy())
    if len(names):
        net = b.total(adjustments(b, selection(positions, len(names))), pd.Index(names))
        b.m.add_constraints(net == 0, name="gtsp-separate_markets")


def define_held_settings(b: Builder, preferred: Preferred) -> None:
    """Hold the phase shifts, and the flows of the links that flowgates or outages count, at the schedule."""
    schedule = preferred.schedule
    if schedule.held_shift.any():
        b.variable(PYPSA_SHIFT, b.system.names("Transformer"), schedule.held_shift, schedule.held_shift)
        define_shifts(b, [])
    is_counted = b.market.rules.outages or b.market.members[:, b.system.branch_slice("Link")].nnz
    if schedule.link_flow.size and is_counted and not preferred.links:
        b.variable("Link-p", b.system.names("Link"), schedule.link_flow, schedule.link_flow)


def define_lost_dispatch(b: Builder, preferred: Preferred) -> None:
    """What an outage loses with a generator is its scheduled dispatch, and the adjustments of its offers."""
    lost = b.market.rules.lost_generators
    names = b.system.names("Generator")[lost]
    dispatch = Effect(b.variable("Generator-p", names), sp.eye_array(len(lost), format="csr"))
    effects = [dispatch, *adjustments(b, -preferred.offer_dispatch[:, lost])]
    b.sums("gtsp-lost_dispatch", names, effects, preferred.schedule.dispatch[..., lost])


def define_link_moves(
    b: Builder, links: FreeLinks, scheduled: np.ndarray, congested: np.ndarray
) -> list[Effect]:
    """A link's flow is its schedule and its move, which adds to its cost or saves some."""
    names, is_open = b.system.names("Link"), congested[:, b.system.bus_of("Link", "bus0")]
    start, end = (b.system.at_buses("Link", port) for port in ("bus0", "bus1"))
    terms, injections = [(1.0, b.labels(b.variable("Link-p", names)))], []
    for way, sign in WAYS.items():
        move = b.variable(f"{LINK}-{way}", names, 0.0, _on_frames(b, np.where(is_open, links.room[way], 0)))
        b.add_costs([Cost(b.labels(move), sign * _on_frames(b, links.price))])
        terms.append((-sign, b.labels(move)))
        injections += [Effect(move, -sign * start), Effect(move, sign * end, _on_frames(b, links.efficiency))]
    b.rows(f"{LINK}-moved", names, terms, "=", scheduled)
    return injections


def _on_frames(b: Builder, values: np.ndarray) -> np.ndarray:
    return values.reshape(*b.system.frames.shape, values.shape[-1])
