"""What each participant could have gained at a result's prices, beyond what its schedule gains."""

import json
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import pypsa
import scipy.sparse as sp
import xarray as xr

from pypsa_gtsp.arrays import by_frame, mask_of, pick
from pypsa_gtsp.clearing.coupling import Coupling
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.problem import Problem
from pypsa_gtsp.clearing.record import PRICE_SHAPING
from pypsa_gtsp.clearing.verification import whole_audit
from pypsa_gtsp.clearing.windows import Plan
from pypsa_gtsp.components.variables import MONEY
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.explanations.cleared import checked, foreign
from pypsa_gtsp.explanations.decisions import decisions
from pypsa_gtsp.market import DISPATCHABLE, STORAGE, System
from pypsa_gtsp.market.initial_state import set_initial_state
from pypsa_gtsp.market.offers import SITES, BranchOffers, CapacityOffers, PhaseShifters
from pypsa_gtsp.market.reserves import Reserves
from pypsa_gtsp.model.branch_offers import IN_SERVICE, OPEN
from pypsa_gtsp.model.capacity_offers import AWARDED, EXCESS
from pypsa_gtsp.model.global_prices import GlobalPrices, global_duals
from pypsa_gtsp.model.hubs import HUB_INJECTION, HUB_ROWS
from pypsa_gtsp.model.participants import NETWORK, RESERVES, Participants
from pypsa_gtsp.model.phase_shifters import ANGLE
from pypsa_gtsp.model.reserves import requirement_rows
from pypsa_gtsp.progress import with_progress
from pypsa_gtsp.settlement.ledger import Ledger
from pypsa_gtsp.settlement.schema import GROUP_OF, PASSIVE_GROUPS
from pypsa_gtsp.settlement.verify import TOLERANCE
from pypsa_gtsp.settlement.verify.audit import Audit
from pypsa_gtsp.settlement.verify.capacity import capital_costs
from pypsa_gtsp.settlement.verify.costs import check_costs
from pypsa_gtsp.settlement.verify.horizon import Pieces
from pypsa_gtsp.settlement.verify.offers import offer_value
from pypsa_gtsp.settlement.verify.overloads import penalty_cost
from pypsa_gtsp.solve import Program
from pypsa_gtsp.solve.post_outage import PostOutageRows, RowSizes
from pypsa_gtsp.solve.separable import least_costs

_CALLER = "lost_opportunity"
# A gain this small beside the money that changes hands is the solver's rounding.
_ROUNDING = 1e-9
# Stands for the endless time off of a unit that has never run, in a table of integers.
_LONG = 1e9


def lost_opportunity(n: pypsa.Network, result: xr.DataTree) -> pd.Series:
    whole = whole_audit(n, result, _CALLER)
    if "zones" in whole.groups:
        raise InputError(f"{_CALLER} takes a nodal clearing, and this one is zonal.")
    if whole.has_own_rows:
        raise InputError(
            f"{_CALLER} cannot take a result that was cleared with extra_functionality, "
            "since the result holds neither your own constraints nor their shadow prices."
        )
    if whole.model_options is None and whole.has_losses:
        raise InputError("The result does not record how its losses were modelled. Clear it again.")
    model = {k: v for k, v in (whole.model_options or {}).items() if k in PRICE_SHAPING}
    options = Options.parse(
        **model, mode=whole.mode, engine="full", multi_investment_periods=whole.system.weighs_periods
    )
    # A participant's own limits span the horizon, so only independent snapshots are taken apart.
    is_independent = Coupling.of(whole.market).is_independent
    starts = [window.start for window in Plan.of(whole.market, options).windows]
    pieces, prices = (
        Pieces(whole, is_independent, starts),
        json.loads(result.attrs.get("global_prices", "{}")),
    )
    parts = [
        _AtPrices(checked(audit, n, _CALLER), options, prices).lost()
        for audit in with_progress(pieces, len(pieces.spans), "Finding the best schedules")
    ]
    lost = sum(parts[1:], parts[0]).rename(_CALLER).rename_axis("name")
    lost.attrs["units"] = MONEY
    return lost


class _AtPrices:
    """The market's model, priced as in a result, so that it falls apart into one problem for each owner.

    The network buys from the others what its own rows hold of them, such as capacity or a phase shift.
    Money is in expectation, and a gain counts as a negative cost.
    """

    def __init__(self, audit: Audit, options: Options, global_prices: GlobalPrices) -> None:
        if any(not residual <= TOLERANCE for _, residual in check_costs(audit)):
            raise foreign("its costs differ")
        if audit.start:
            _write_assumed_state(audit.system)
        self.audit, self.system = audit, audit.system
        self.problem = Problem.clearing(audit.market, options)
        self.matrices, self.program = self.problem.matrices, self.problem.program
        self.participants = Participants(audit.market, self.matrices)
        self.weight = self.system.weight.to_numpy()[..., np.newaxis]
        if (duals := global_duals(self.matrices, global_prices)) is None:
            raise InputError(
                "The result holds no prices of this network's global constraints. Clear it again."
            )
        self.global_duals, self.has_global_rows = duals, bool(global_prices)

    def lost(self) -> pd.Series:
        labels, count = self.participants.labels, len(self.participants.labels)
        program = replace(self.program, cost=self.cost + self.charges - self.earnings_of_branches)
        of_column, of_row = (np.where(owners > NETWORK, owners, -1) for owners in self.owners)
        least, turnover = least_costs(program, of_column, of_row, count)
        grid = self.network_program()
        of_row, of_column = (np.zeros(size, dtype=int) for size in grid.matrix.shape)
        (least[NETWORK],), (turnover[NETWORK],) = least_costs(grid, of_column, of_row, 1)
        scheduled, size = self.scheduled_costs()
        lost, size = scheduled - least, 1 + size + turnover
        # A status may jump at a seam, which the unit's own limits would not allow.
        if len(unreachable := np.flatnonzero(lost < -TOLERANCE * size)) and self.audit.seam is None:
            raise foreign(f"the schedule of {listing(labels[k] for k in unreachable)} is beyond its limits")
        rows = pd.Series(np.where(lost > _ROUNDING * size, lost, 0.0), pd.Index(labels, dtype=object))
        rows = rows.iloc[[*range(RESERVES + 1, count), NETWORK, RESERVES]]
        if self.has_global_rows:
            rows["global"] = self.unused_global_limits()
        return rows

    @cached_property
    def owners(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the columns and of the rows. With losses, a result does not hold the price of a phase shift."""
        owners = self.participants.of_column, self.participants.of_row
        merged = self.participants.numbers["PhaseShifter"] * self.audit.has_losses
        of_column, of_row = (np.where(np.isin(each, merged), NETWORK, each) for each in owners)
        return of_column, of_row

    @cached_property
    def cost(self) -> np.ndarray:
        """Of each column, less what it earns at the prices of energy, reserve and global constraints."""
        audit, matrices, duals = self.audit, self.matrices, np.r_[self.global_duals, 0.0]
        duals[self.problem.wiring.balance] = by_frame(audit.lmp * self.weight)
        if HUB_ROWS in matrices.m.constraints:
            duals[matrices.rows([HUB_ROWS], "Hub")] = audit.get("hubs", "lmp") * self.weight
        if audit.market.has("Reserve"):
            duals[requirement_rows(matrices)] = audit.get("reserves", "shadow_price") * self.weight
        return self.program.cost - duals[:-1] @ self.program.matrix

    @cached_property
    def charges(self) -> np.ndarray:
        """What the network's limits charge for one more of each column that is somebody else's."""
        audit, market, system = self.audit, self.audit.market, self.system
        on_links = audit.member_prices[..., system.branch_slice("Link")]
        prices = {
            ("Generator-p", "Generator"): audit.output_prices,
            ("Link-p", "Link"): on_links + audit.offered_flow_prices[..., system.slice_of("Link", SITES)],
        }
        if market.has("CapacityOffer"):
            prices[EXCESS, "CapacityOffer"] = -offer_value(audit, CapacityOffers(market))[0]
        if market.has("PhaseShifter"):
            degrees = (shifters := PhaseShifters(market)).degrees_per_mw
            prices[ANGLE, "PhaseShifter"] = -offer_value(audit, shifters)[0] / np.where(
                degrees, degrees, np.inf
            )
        return self._on_columns({key: price * self.weight for key, price in prices.items()}) * (
            self.owners[0] != NETWORK
        )

    @cached_property
    def earnings_of_branches(self) -> np.ndarray:
        """What the limits of each offered branch earn while it is in service. An open one has no price."""
        if not self.audit.market.has("BranchOffer"):
            return np.zeros(1)
        earned = self.audit.get("branch_offers", "revenue") - self._cost_of_flows
        return self._on_columns({(IN_SERVICE, "BranchOffer"): earned * self._probability})

    @cached_property
    def schedule(self) -> np.ndarray:
        """Each column's value, or NaN where the result does not hold it."""
        x = np.full(len(self.program.cost), np.nan)
        columns, values = decisions(self.problem, self.audit, with_levels=True)
        x[columns] = values
        return x

    def network_program(self) -> Program:
        """Branches stay switched as scheduled. A post-outage limit with no price changes no optimum."""
        program, wiring, (of_column, of_row) = self.program, self.problem.wiring, self.owners
        sizes = RowSizes(program.row_lower, program.row_upper, wiring.emergency_mw)
        is_own, rows = of_column == NETWORK, np.flatnonzero(of_row == NETWORK)
        grid = replace(program, cost=np.where(is_own, self.cost, -self.charges), hessian=None)
        if program.hessian is not None:
            own = sp.diags_array(1.0 * is_own)
            grid = replace(grid, hessian=sp.csr_array(own @ program.hessian @ own))
        if len(limits := self.audit.contingencies.on_side(self.audit.outage_prices < 0)):
            after, limits = PostOutageRows(program.matrix, wiring), limits[self.audit.outage_prices != 0]
            grid = grid.with_further_rows(after.matrix(limits, sizes), *after.bounds(limits, sizes))
            rows = np.r_[rows, len(of_row) + np.arange(len(limits))]
        is_bought = mask_of(grid.matrix[rows].indices, len(is_own)) & ~is_own
        known = "|".join(["Generator-p", "Link-p", EXCESS, AWARDED, ANGLE, OPEN])
        if len(unknown := np.flatnonzero(is_bought & ~self.matrices.columns_named(known))):
            place = self.matrices.describe_column(unknown[0])
            raise InputError(
                f"{_CALLER} has no price for the constraints that link {place} to other participants."
            )
        held = self._on_columns({(OPEN, "BranchOffer"): 1 - self.audit.get("branch_offers", "committed")})
        live = self._on_columns({(OPEN, "BranchOffer"): BranchOffers(self.audit.market).live})
        # A hub's price is the mean of its buses', so its injection earns nothing.
        grid = grid.with_fixed(self.matrices.columns_named(f"{OPEN}|{HUB_INJECTION}"), held * live)
        if grid.integer is not None:
            grid = replace(grid, integer=grid.integer & is_own)
        return grid.part(np.flatnonzero(is_own | is_bought), rows)

    def scheduled_costs(self) -> tuple[np.ndarray, np.ndarray]:
        """Each owner's cost less its revenue, and the size of the two."""
        audit, system, numbers = self.audit, self.system, self.participants.numbers
        ledger, totals = Ledger(audit.market, audit.groups), np.zeros((2, len(self.participants.labels)))

        def book(owners: np.ndarray | int, cost: np.ndarray) -> None:
            own = by_frame(cost * self._probability)
            np.add.at(totals.T, np.broadcast_to(owners, own.shape[1]), np.c_[own.sum(0), np.abs(own).sum(0)])

        for component, owners in numbers.items():
            if not len(owners):
                continue
            revenue, cost = ledger.by_participant(GROUP_OF[component])
            if component == "PhaseShifter" and audit.has_losses:
                owners = np.full(len(owners), NETWORK)
            book(owners, cost)
            book(owners, -revenue)
            if component in ("CapacityOffer", "PhaseShifter"):
                book(NETWORK, revenue)
        book(numbers["Generator"], -system.unavoidable_cost)
        book(NETWORK, -audit.output_prices * audit.get("generators", "p") * audit.hours)
        book(NETWORK, -audit.passive("rent"))
        book(NETWORK, penalty_cost(audit)[..., np.newaxis])
        book(NETWORK, self._cost_of_flows)
        book(
            numbers["Link"],
            (audit.get("links", "cost") - audit.get("links", "rent")) * system.is_transmission,
        )
        on_links = pick(self.charges, self.matrices.columns("Link-p", "Link")) * audit.get("links", "flow")
        on_links = on_links / np.where(self._probability > 0, self._probability, np.inf)
        book(numbers["Link"], on_links)
        book(NETWORK, -on_links)
        if audit.market.has("Reserve"):
            # The requirement buys what it lacks as a shortage, and pays for all that is procured.
            spare = audit.get("reserves", "procured") - Reserves(audit.market).mw
            book(RESERVES, audit.get("reserves", "shadow_price") * spare * audit.hours)
            book(RESERVES, audit.get("totals", "shortage_cost")[..., np.newaxis])
        for component in (*PASSIVE_GROUPS.values(), *DISPATCHABLE, *STORAGE):
            if system.is_extendable(component).any():
                cost = capital_costs(audit, GROUP_OF[component], component)[..., np.newaxis, :]
                book(numbers.get(component, NETWORK), cost / len(system.positions))
        charged = -self._global_earnings
        totals += [np.bincount(self.owners[0], each, totals.shape[1]) for each in (charged, np.abs(charged))]
        return totals[0], totals[1]

    def unused_global_limits(self) -> float:
        """What the room that the schedule leaves in global constraints is worth."""
        duals, program = self.global_duals, self.program
        bounds = np.select([duals > 0, duals < 0], [program.row_lower, program.row_upper])
        worth = float(self._global_earnings.sum() - duals @ bounds)
        return worth if worth > _ROUNDING * (1 + np.abs(self._global_earnings).sum()) else 0.0

    @cached_property
    def _global_earnings(self) -> np.ndarray:
        """What each column earns as scheduled, at the prices of global constraints."""
        price = self.global_duals @ self.program.matrix
        if len(unknown := np.flatnonzero((price != 0) & np.isnan(self.schedule))):
            raise InputError(
                f"{_CALLER} cannot price a global constraint on {self.matrices.describe_column(unknown[0])}, "
                "which the result does not hold."
            )
        return price * np.nan_to_num(self.schedule)

    @property
    def _cost_of_flows(self) -> np.ndarray:
        """What branch offers charge for the flows on them."""
        offers = BranchOffers(self.audit.market)
        return offers["price"] * np.abs(self.audit.get(offers.group, "p")) * self.audit.hours

    @property
    def _probability(self) -> np.ndarray:
        return self.system.probability.to_numpy()[..., np.newaxis]

    def _on_columns(self, values: dict[tuple[str, str], np.ndarray]) -> np.ndarray:
        """From values by (*frames, name) for each variable and its component. Other columns get 0."""
        vector = np.zeros(len(self.program.cost) + 1)
        for (variable, component), own in values.items():
            vector[self.matrices.columns(variable, component)] = own
        return vector[:-1]


def _write_assumed_state(system: System) -> None:
    """PyPSA's builder reads the state before a later piece of the horizon from the network's tables."""
    states = {component: [initial] for component, (_, initial, _) in STORAGE.items()}
    states |= {component: ["p_init", "up_time_before", "down_time_before"] for component in DISPATCHABLE}
    state = {
        (component, attribute): (names, system.dense(component, attribute)[..., 0, :].clip(max=_LONG))
        for component, attributes in states.items()
        for attribute in attributes
        if len(names := system.names(component))
    }
    set_initial_state(system, state)
