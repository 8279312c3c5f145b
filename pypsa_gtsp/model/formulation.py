"""The clearing problem: PyPSA's model, with the terms of every kind added."""

from collections.abc import Callable, Mapping
from typing import Any

import linopy
import pypsa

from pypsa_gtsp import _internals
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.market import PASSIVE_BRANCHES, Market
from pypsa_gtsp.model.allow_list import tangent_count
from pypsa_gtsp.model.balance import anchor_bare_buses, define_injections, demand_written_afterwards
from pypsa_gtsp.model.bids import define_bids, define_virtual_bids
from pypsa_gtsp.model.branch_offers import define_branch_offers
from pypsa_gtsp.model.capacity_offers import define_capacity_offers
from pypsa_gtsp.model.commitment import amend_pypsa_commitment
from pypsa_gtsp.model.constant_costs import define_constant_costs
from pypsa_gtsp.model.flowgates import define_flowgates
from pypsa_gtsp.model.hubs import define_hubs
from pypsa_gtsp.model.last_levels import define_last_levels
from pypsa_gtsp.model.limits import remove_limits
from pypsa_gtsp.model.losses import hold_lossless_at_zero, refuse_unknown_losses
from pypsa_gtsp.model.overloads import define_overloads
from pypsa_gtsp.model.phase_shifters import define_phase_shifters
from pypsa_gtsp.model.plain import define_plain_dispatch
from pypsa_gtsp.model.real_time import define_real_time_ramps, remove_ramp_limits
from pypsa_gtsp.model.reserves import define_reserve_offers, define_reserves
from pypsa_gtsp.model.service import lift_idle_limits, stop_links_that_are_out
from pypsa_gtsp.model.terms import Builder, Terms
from pypsa_gtsp.model.transactions import define_transactions
from pypsa_gtsp.model.voltage_law import define_shifts

MODES = ("gtsp", "tsp", "unconstrained")

DEFINITIONS: dict[str, Callable[[Builder, str], Terms]] = {
    "Bid": define_bids,
    "Transaction": define_transactions,
    "VirtualBid": define_virtual_bids,
    "Flowgate": define_flowgates,
    # Capacity offers lift the rows of flowgates, so they come after them.
    "CapacityOffer": define_capacity_offers,
    "BranchOffer": define_branch_offers,
    "PhaseShifter": define_phase_shifters,
    # A requirement sums the offers, so it comes after them.
    "ReserveOffer": define_reserve_offers,
    "Reserve": define_reserves,
}


def define_plain_market(market: Market, mode: str, options: Mapping[str, Any]) -> Builder:
    """Write the whole model of a network that `is_plain`, less the voltage law."""
    b = Builder.blank(market)
    return _define_kinds(b, mode, define_plain_dispatch(b, tangent_count(options)))


def build_pypsa_model(
    market: Market,
    options: Mapping[str, Any],
    history: Callable[[pypsa.Network], pypsa.Network] | None = None,
) -> pypsa.Network:
    """Return a copy of the market's network that holds PyPSA's model, less the voltage law.

    `history` takes that copy and gives a network that also holds what came before its snapshots.
    """
    work = _internals.working_copy(market.system.n)
    snapshots = work.snapshots
    if history:
        work = history(work)
    if market.is_real_time:
        remove_ramp_limits(work)
    anchor_bare_buses(work, market.system)
    if options.get("transmission_losses"):
        refuse_unknown_losses(market.system)
    try:
        with demand_written_afterwards(work, market.system):
            _internals.create_model_without_cycles(work, snapshots, **options)
    except (ValueError, RuntimeError, TypeError) as error:
        raise InputError(f"PyPSA cannot model this network: {error}") from error
    return work


def define_market(m: linopy.Model, market: Market, mode: str) -> Builder:
    """Add the market to PyPSA's model."""
    _internals.thaw(m)
    b = Builder.beside_pypsa(m, market)
    if any(f"{component}-loss" in m.variables for component in PASSIVE_BRANCHES):
        refuse_unknown_losses(market.system)
        hold_lossless_at_zero(b)
    terms = define_constant_costs(b) + amend_pypsa_commitment(b)
    if market.is_real_time:
        define_real_time_ramps(b)
    return _define_kinds(b, mode, terms)


def _define_kinds(b: Builder, mode: str, terms: Terms) -> Builder:
    lift_idle_limits(b)
    stop_links_that_are_out(b)
    define_last_levels(b)
    if mode == "unconstrained":
        remove_limits(b.m)
    terms = sum((define(b, mode) for kind, define in DEFINITIONS.items() if b.market.has(kind)), terms)
    define_injections(b, define_hubs(b, terms.injections), b.system.demand)
    define_shifts(b, terms.shifts)
    b.add_costs(terms.costs + ([] if mode == "unconstrained" else define_overloads(b)))
    return b
