"""The room that reserve takes on its unit. Rows are in the unit's own MW, and scale with its status."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import linopy
import numpy as np
import pandas as pd
import scipy.sparse as sp

from pypsa_gtsp.arrays import ever, per_unit, selection, times
from pypsa_gtsp.errors import InputError, listing
from pypsa_gtsp.market import Curves, Market
from pypsa_gtsp.market.reserves import ReserveOffers
from pypsa_gtsp.model.terms import Builder, Effect, Term, by_name

HEADROOM_ROWS = r"gtsp-headroom-\w+-(upper|lower)"

# For each limit of a unit: the sign of a move towards it, the sense of its row, and its attribute.
_LIMITS = {"upper": (1.0, "<=", "p_max_pu"), "lower": (-1.0, ">=", "p_min_pu")}


def has_range(offers: ReserveOffers) -> np.ndarray:
    """Which offers are offline, or on a unit whose dispatch can ever move."""
    market, system, found = offers.market, offers.market.system, offers["offline"].copy()
    for component in offers.unit_positions:
        if component == "Bid":
            moves = Curves.of(market, "Bid").mw > 0
        else:
            moves = system.dense(component, "p_min_pu") != system.dense(component, "p_max_pu")
            moves &= (system.largest_capacity(component) > 0) | _is_modular(market, component)
        found |= offers.at_units(component) @ ever(moves) > 0
    return found


def define_headroom(b: Builder, offers: ReserveOffers, held: linopy.Variable, used: np.ndarray) -> None:
    """`used` marks the offers that have a variable."""
    for component, positions in offers.unit_positions.items():
        if (theirs := used & (positions >= 0)).any():
            units = _Units(b, offers, held, component, theirs)
            {"Bid": _limit_bids, "StorageUnit": _limit_storage}.get(component, _limit_dispatch)(units)


@dataclass(frozen=True, eq=False)
class _Units:
    """The units of one component, with their offers. Arrays are by (*frames, unit) or (*frames, offer)."""

    b: Builder
    offers: ReserveOffers
    held: linopy.Variable
    component: str
    theirs: np.ndarray

    @cached_property
    def names(self) -> pd.Index:
        return self.b.system.names(self.component)

    def given(self, attribute: str) -> np.ndarray:
        return self.b.system.dense(self.component, attribute)

    def of_offers(self, attribute: str) -> np.ndarray:
        return self.given(attribute)[..., self.offers.unit_positions[self.component]]

    def labels(self, variable: str) -> np.ndarray:
        """-1 where a unit has no such variable."""
        m, frames = self.b.m, self.b.system.frames
        if (name := f"{'gtsp-' * (self.component == 'Bid')}{self.component}-{variable}") not in m.variables:
            return np.full(len(self.names), -1)
        return by_name(self.names, m[name].labels, [dim for dim in frames.dims if dim in m[name].dims])

    def move(self, sign: float, offline: bool = False) -> np.ndarray:
        """How far one MW of each offer would move its unit, counting only moves of one sign."""
        move = self.offers.move
        return np.where((sign * move > 0) & self.theirs & (self.offers["offline"] == offline), move, 0.0)

    def effect(self, factors: np.ndarray) -> Effect:
        positions = np.where(ever(factors), self.offers.unit_positions[self.component], -1)
        return Effect(self.held, selection(positions, len(self.names)), factors)

    def limit(
        self, name: str, factors: np.ndarray, terms: list[Term], sense: str, bound: Any, where: Any = True
    ) -> None:
        """Bound the terms plus factors times reserve, on the units that have such reserve and a limit."""
        effect = self.effect(factors)
        where = (effect.matrix.sum(axis=0) > 0) & where & np.isfinite(bound)
        if self.component != "Bid":
            where = where & self.b.system.active(self.component)
        if not len(kept := np.flatnonzero(ever(np.atleast_2d(where)))):
            return

        def cut(values: Any) -> np.ndarray:
            return np.broadcast_to(values, (*self.b.system.frames.shape, len(self.names)))[..., kept]

        own = [(cut(factor), np.where(cut(factor) != 0, cut(labels), -1)) for factor, labels in terms]
        name = f"gtsp-headroom-{self.component}-{name}"
        self.b.rows(name, self.names[kept], own, sense, cut(bound), cut(where), [effect.on(kept)])

    def within_capacity(self, share: np.ndarray) -> tuple[Term, np.ndarray]:
        """A share of the capacity, as a term of the left side where it is chosen, or else as a bound."""
        is_chosen = self.b.system.is_extendable(self.component)
        fixed = per_unit(share, np.where(is_chosen, 0.0, self.given("p_nom")))
        return (np.where(is_chosen, -share, 0.0), self.labels("p_nom")), fixed

    def refuse(self, factors: np.ndarray, units: np.ndarray, cause: str) -> None:
        if (at_fault := self.effect(factors).matrix @ ever(units) > 0).any():
            names = self.b.system.names("ReserveOffer")[at_fault]
            raise InputError(f"ReserveOffer {listing(map(repr, names))}: {cause}.")


def _limit_bids(units: _Units) -> None:
    p = [(1.0, units.labels("p"))]
    units.limit("upper", units.move(1), p, "<=", Curves.of(units.b.market, "Bid").mw)
    units.limit("lower", units.move(-1), p, ">=", 0.0)


def _limit_storage(units: _Units) -> None:
    net = [(1.0, units.labels("p_dispatch")), (-1.0, units.labels("p_store"))]
    for side, (sign, sense, attribute) in _LIMITS.items():
        capacity, bound = units.within_capacity(units.given(attribute))
        units.limit(side, units.move(sign), [*net, capacity], sense, bound)
    hours, level = units.offers.of_reserve("hours"), (1.0, units.labels("state_of_charge"))
    drawn = hours * units.move(1) / units.of_offers("efficiency_dispatch").clip(1e-12)
    units.limit("energy", -drawn, [level], ">=", 0.0)
    capacity, bound = units.within_capacity(units.given("max_hours"))
    added = -hours * units.move(-1) * units.of_offers("efficiency_store")
    units.limit("room", added, [level, capacity], "<=", bound)


def _limit_dispatch(units: _Units) -> None:
    """Generators and links."""
    b, component = units.b, units.component
    committable, extendable = b.system.is_committable(component), b.system.is_extendable(component)
    is_modular, maintainable = _is_modular(b.market, component), units.given("maintainable") > 0
    has_other_limits = extendable | is_modular | maintainable
    for side, (sign, sense, attribute) in _LIMITS.items():
        move = units.move(sign)
        units.refuse(
            move,
            committable & extendable & ~is_modular & (units.given("p_min_pu") < 0),
            "its unit is committable and extendable with a negative p_min_pu, which PyPSA cannot switch off",
        )
        end = per_unit(units.given(attribute), np.where(has_other_limits, 0.0, units.given("p_nom")))
        terms = [(1.0, units.labels("p")), (np.where(committable, -end, 0.0), units.labels("status"))]
        units.limit(side, move, terms, sense, np.where(committable, 0.0, end), ~has_other_limits)
        if has_other_limits.any():
            _join_limits_of_pypsa(units, side, move, ever(has_other_limits))
        if (offline := sign * units.move(sign, offline=True)).any():
            units.refuse(
                offline,
                is_modular | maintainable,
                "a modular or maintainable unit cannot offer offline reserve",
            )
            _limit_offline(units, side, offline, (sign * units.given(attribute)).clip(0))


def _join_limits_of_pypsa(units: _Units, side: str, move: np.ndarray, which: np.ndarray) -> None:
    """PyPSA's rows already follow capacity, modules and maintenance."""
    effect = units.effect(move)
    effect = Effect(effect.variable, effect.matrix @ sp.diags_array(which, dtype=float, format="csr"), move)
    for name in list(units.b.m.constraints):
        if re.fullmatch(rf"{units.component}-(fix|ext|com|com-ext|com-mod)-p-{side}(-\w+)?", name):
            units.b.add_to_rows(name, [effect], units.names)


def _limit_offline(units: _Units, side: str, move: np.ndarray, share: np.ndarray) -> None:
    """Offline reserve is at most a `share` of the capacity, and zero while the unit is on."""
    system, component = units.b.system, units.component
    offered = times(per_unit(move, units.offers.mw), units.effect(move).matrix)
    # The least factor on the status gives the tightest relaxation.
    most = np.minimum(per_unit(share, system.largest_capacity(component)), offered)
    units.refuse(
        move, np.isinf(most), "an offline offer needs a finite mw, or a unit with a finite p_nom_max"
    )
    units.limit(f"offline-{side}", move, [(most, units.labels("status"))], "<=", most)
    capacity, _ = units.within_capacity(share)
    units.limit(f"built-{side}", move, [capacity], "<=", 0.0, system.is_extendable(component))


def _is_modular(market: Market, component: str) -> np.ndarray:
    """Where a status counts modules."""
    return market.system.is_committable(component) & (market.system.dense(component, "p_nom_mod") > 0)
