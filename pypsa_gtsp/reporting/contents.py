"""Which tables and charts each kind of result gets."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr

from pypsa_gtsp import plot
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.reporting import ac_check, capability, explanations, findings, hourly_values, months
from pypsa_gtsp.reporting.markets import of_markets
from pypsa_gtsp.reporting.relief import of_relief
from pypsa_gtsp.reporting.sections import Opening
from pypsa_gtsp.reporting.zonal import of_zonal
from pypsa_gtsp.settlement import ELEMENT_GROUPS
from pypsa_gtsp.settlement.markets.positions import SETTLED
from pypsa_gtsp.settlement.schema import OFFER_GROUPS, TRADE_GROUPS
from pypsa_gtsp.settlement.tree import kind_of

Result = xr.DataTree | xr.Dataset


@dataclass(frozen=True)
class Listing:
    """A table of one group. Its first variable decides which rows a long table keeps."""

    title: str
    group: str
    variables: str
    labels: str = ""
    only_nonzero: bool = False
    """Whether to leave out the rows whose first variable is zero."""
    unsigned: bool = False
    """Whether its values change sign between snapshots, so that a plain mean would hide them."""


@dataclass(frozen=True)
class Chart:
    draw: Callable[..., Any]
    group: str = ""
    """The chart is left out if this group has no rows."""
    needs_snapshots: bool = False
    needs_variable: tuple[str, str] | None = None
    """A group and a variable that only some results of the kind hold."""
    needs: Callable[[Any], bool] | None = None
    """Any further test of the result."""
    is_wide: bool = False


@dataclass(frozen=True)
class Contents:
    title: str
    listings: tuple[Listing, ...] = ()
    charts: tuple[Chart, ...] = ()
    opening: Callable[[Any, int], Opening] | None = None
    """Takes the result and the most rows of a table, and gives what a reader should see first."""
    has_months: bool = False


def _title(group: str) -> str:
    return group.replace("_", " ").capitalize()


def _overloaded(variables: str) -> list[Listing]:
    return [
        Listing(f"Overloaded {n}", n, variables, only_nonzero=True, unsigned=True) for n in ELEMENT_GROUPS
    ]


_LOADINGS = " ".join(f"loading_{way} outage_loading_{way} limit_{way}" for way in ("forward", "reverse"))
_LIMIT = "snapshot component branch outage"
_TRANSACTIONS = Listing(
    "Transactions", "transactions", "p curtailed price_difference charge surplus", "source sink"
)
_SETTLED = "profit day_ahead balancing deviation uplift_charge reserve_charge"
_UPLIFT = Listing("Uplift", "uplift", "payment", only_nonzero=True)
_HOLDERS = (
    Listing("Generators", "generators", "p revenue cost surplus", "bus", only_nonzero=True),
    *(
        Listing(_title(group), group, f"p {trade.payment} surplus", " ".join(trade.ends))
        for group, trade in TRADE_GROUPS.items()
        if group != _TRANSACTIONS.group
    ),
    Listing("Reserves", "reserves", "procured price shadow_price shortage", "direction"),
    Listing("Reserve offers", "reserve_offers", "p revenue cost surplus", "reserve unit", only_nonzero=True),
    Listing("FTRs", "ftrs", "payoff paid premium net", "source sink flowgate"),
)
_DURATIONS = (
    Chart(plot.price_durations, needs=months.is_long),
    Chart(
        plot.constraint_durations,
        needs=lambda result: months.is_long(result) and findings.is_congested(result),
    ),
)

_CONTENTS = {
    "clearing": Contents(
        "Market clearing",
        (
            _TRANSACTIONS,
            Listing("Prices", "buses", "lmp energy congestion loss"),
            Listing("Hub prices", "hubs", "lmp energy congestion loss"),
            *_overloaded("overload flow limit"),
            *_HOLDERS,
            *(Listing(_title(n), n, "p committed cost revenue", unsigned=True) for n in OFFER_GROUPS),
            _UPLIFT,
        ),
        (
            Chart(plot.constraints, needs_snapshots=True, needs=findings.is_congested, is_wide=True),
            Chart(plot.prices, needs_snapshots=True),
            *_DURATIONS,
            Chart(partial(plot.rents, most=12)),
            Chart(plot.schedules, "transactions"),
            Chart(plot.reserves, "reserves"),
            Chart(plot.ftr_payoffs, "ftrs"),
            Chart(plot.ftr_scenarios, "ftrs", needs=lambda result: "scenario" in result["ftrs"].dims),
        ),
        findings.of_clearing,
        has_months=True,
    ),
    "comparison": Contents(
        "GTSP against TSP",
        (
            Listing("Transactions scheduled", "transactions", "p", "source sink"),
            Listing("Transaction charges", "transactions", "charge", "source sink"),
            Listing("Prices", "buses", "lmp"),
            Listing("Generator surplus", "generators", "surplus", "bus", only_nonzero=True),
            Listing("Reserve prices", "reserves", "price", "direction"),
            Listing("FTR payoffs", "ftrs", "payoff", "source sink flowgate"),
        ),
        (
            Chart(plot.modes),
            Chart(partial(plot.modes, variable="transactions/p"), "transactions"),
            Chart(partial(plot.modes, variable="ftrs/payoff"), "ftrs"),
        ),
        findings.of_comparison,
    ),
    "sweep": Contents(
        "Sweep",
        charts=(
            Chart(plot.sweep),
            Chart(partial(plot.sweep, variable="totals/congestion_rent")),
            Chart(partial(plot.sweep, variable="transactions/p"), "transactions"),
            Chart(partial(plot.sweep, variable="buses/lmp")),
            Chart(partial(plot.sweep, variable="reserves/price"), "reserves"),
        ),
    ),
    "relief": Contents(
        "Adjustment auction",
        (
            *_overloaded("overload unrelieved preferred_flow flow limit usage_price"),
            Listing("Offers", "offers", "p payment must_run by_contract", "bus transaction", unsigned=True),
            Listing("Transactions", "transactions", "cost_share usage_charge p", "source sink"),
        ),
        (Chart(plot.overloads, needs_variable=("lines", "allocation")),),
        of_relief,
    ),
    "zonal": Contents(
        "Zonal market",
        (
            Listing("Zones", "zones", "price net_position"),
            Listing("Borders", "borders", "flow shadow_price rent", "zone0 zone1"),
            Listing(
                "Binding limits of the domain", "domain", "shadow_price ram overload", f"{_LIMIT} direction"
            ),
            *_overloaded("overload flow final_flow unrelieved"),
            Listing("Redispatch", "buses", "redispatch up down", "zone", only_nonzero=True, unsigned=True),
            _TRANSACTIONS,
            *_HOLDERS,
            _UPLIFT,
        ),
        (
            Chart(plot.zonal_map),
            Chart(plot.prices, needs_snapshots=True),
            *_DURATIONS,
            Chart(plot.schedules, "transactions"),
            Chart(plot.reserves, "reserves"),
            Chart(plot.ftr_payoffs, "ftrs"),
        ),
        of_zonal,
        has_months=True,
    ),
    "two_settlement": Contents(
        "Settlement of both markets",
        (
            Listing("Prices", "buses", "spread day_ahead_lmp real_time_lmp"),
            Listing("Hub prices", "hubs", "spread day_ahead_lmp real_time_lmp"),
            *(
                Listing(_title(group), group, _SETTLED, "bus source sink reserve owner")
                for group in ("virtual_bids", *(each for each in SETTLED if each != "virtual_bids"))
            ),
            Listing("FTRs", "ftrs", "payoff paid premium net", "source sink flowgate owner"),
            _UPLIFT,
        ),
        (Chart(plot.spread, is_wide=True),),
        of_markets,
    ),
    "designs": Contents("Market designs"),
    "ftr_feasibility": Contents(
        "Simultaneous feasibility of FTRs",
        (
            Listing("Violations", "violations", "overload loading limit hours", f"{_LIMIT} direction"),
            *(Listing(_title(n), n, _LOADINGS) for n in ELEMENT_GROUPS),
        ),
    ),
    "ftr_auction": Contents(
        "FTR auction",
        (
            Listing(
                "Bids", "bids", "awarded mw clearing_price price payment", "source sink flowgate hedge sells"
            ),
            Listing("Capacity offers", "capacity_offers", "p cost revenue", "branch"),
            Listing("Branch offers", "branch_offers", "committed cost revenue", "branch"),
            _UPLIFT,
            Listing("Binding limits", "constraints", "shadow_price limit hours", f"{_LIMIT} direction"),
        ),
        (Chart(plot.awards, "bids"),),
    ),
    "ftr_funding": Contents(
        "Funding of FTRs",
        (Listing("Priced limits", "constraints", "deficit oversold flow ftr_flow shadow_price", _LIMIT),),
    ),
    "ftr_settlement": Contents(
        "Settlement of FTRs",
        (
            Listing(
                "FTRs", "", "total_payoff total_premium total_net energy", "source sink hedge time_of_use"
            ),
        ),
    ),
    "valuation": Contents(
        "Value of an addition",
        (Listing("Value by size", "", "value lower_bound upper_bound margin"),),
        (Chart(plot.value_curve),),
    ),
    "screening": Contents(
        "Best sites", (Listing("Candidates", "", "value lower_bound upper_bound best", "bus source sink"),)
    ),
    "substitution": Contents("Generation against transfer capability"),
    "hourly_valuation": Contents(
        "Value of an addition by snapshot",
        charts=(Chart(plot.hourly_values, is_wide=True),),
        opening=hourly_values.of_valuation,
    ),
    "hourly_substitution": Contents(
        "Generation against transfer capability, by snapshot",
        charts=(Chart(plot.hourly_values, is_wide=True),),
        opening=hourly_values.of_substitution,
    ),
    "transfer_capability": Contents(
        "Transfer capability",
        charts=(Chart(plot.capability_map, needs=lambda result: "grid" in result.attrs, is_wide=True),),
        opening=capability.of_capability,
    ),
    "ac_check": Contents("AC check", charts=(Chart(plot.ac_loadings),), opening=ac_check.of_ac_check),
    "constraints": Contents("Constraints", opening=explanations.of_constraints),
    "path_explanation": Contents(
        "Path", charts=(Chart(plot.contributions, is_wide=True),), opening=explanations.of_path
    ),
    "portfolio_explanation": Contents(
        "Portfolio", charts=(Chart(plot.contributions, is_wide=True),), opening=explanations.of_portfolio
    ),
}


def contents_of(result: Result) -> Contents:
    return _CONTENTS[_kind(result)]


def group_of(result: Result, group: str) -> xr.Dataset:
    """A group that only some results of a kind have is empty in the others."""
    if isinstance(result, xr.Dataset):
        return result
    return result[group].to_dataset() if not group or group in result.children else xr.Dataset()


def _kind(result: Result) -> str:
    if kind_of(result) in _CONTENTS:
        return kind_of(result)
    if kind_of(result) == "nodal":
        dims = result["totals"].dims
        return (
            "sweep" if "value" in dims or "factor" in dims else "comparison" if "mode" in dims else "clearing"
        )
    if isinstance(result, xr.Dataset):
        for variable, kind in {
            "saturation_mw": "valuation",
            "best": "screening",
            "joint_value": "substitution",
        }.items():
            if variable in result:
                return f"hourly_{kind}" if "snapshot" in result.dims else kind
    raise InputError(
        "This is not a result of a clearing, a study or an auction of pypsa-gtsp. Pass one result."
    )
