"""Transmission that bids into the market."""

from functools import partial

from pypsa_gtsp.components.schema import Attribute, Kind
from pypsa_gtsp.components.values import AMOUNT, BRANCH_COMPONENTS, NUMBER, Branch, Choice, Flag
from pypsa_gtsp.components.variables import LIMITED_FLOW, MONEY, POWER, PRICE

_RESERVATION = Attribute("reservation_price", AMOUNT, "Cost of each hour committed.", "currency/h", 0.0)

_MONEY = {"cost": (MONEY, "cost as bid"), "revenue": (MONEY, "revenue at the shadow prices")}
_offer = partial(Kind, labels=("owner",), commands=("clear",), sells_transmission=True)

CAPACITY_OFFER = _offer(
    "CapacityOffer",
    "capacity_offers",
    "An offer to let a flow exceed its rating.",
    (
        Attribute("branch", Branch((*BRANCH_COMPONENTS, "Flowgate")), "Branch or flowgate.", required=True),
        Attribute("mw", AMOUNT, "Maximum flow above the rating.", "MW", required=True, varying=True),
        Attribute(
            "price",
            AMOUNT,
            "Price of the flow above the rating.",
            "currency/MWh",
            required=True,
            varying=True,
        ),
        Attribute(
            "direction",
            Choice(("both", "forward", "reverse")),
            "Direction in which the offer raises the limit.",
            default="both",
        ),
        _RESERVATION,
        Attribute(
            "awarded_mw",
            AMOUNT,
            "Part of `mw` that auctions of rights have bought. `award` sets it.",
            "MW",
            stored_format=2,
        ),
    ),
    commands=("clear", "check", "auction"),
    results={
        "p": (POWER, "flow allowed beyond the rating and any awarded capacity"),
        "committed": ("1", "1 where the offer is committed"),
        **_MONEY,
    },
    placement=("link",),
)

BRANCH_OFFER = _offer(
    "BranchOffer",
    "branch_offers",
    "An offer of a whole branch, at a price on its flow.",
    (
        Attribute("branch", Branch(), "Line, transformer or link.", required=True),
        Attribute("price", AMOUNT, "Price of the absolute flow.", "currency/MWh", 0.0, varying=True),
        Attribute("switchable", Flag(), "Whether the market may switch the branch off.", default=True),
        _RESERVATION,
        Attribute("switch_cost", AMOUNT, "Cost of switching the branch on or off.", "currency", 0.0),
        Attribute(
            "initially_on", Flag(), "Whether the branch is on before the first snapshot.", default=True
        ),
    ),
    results={
        "p": LIMITED_FLOW["flow"],
        "committed": ("1", "1 where the branch is in service"),
        **_MONEY,
        "flow_price": (PRICE, "price that the offer puts on the flow, positive from bus0 to bus1"),
    },
    commands=("clear", "auction"),
    placement=("link", "one each"),
    hands_on=("committed", "initially_on"),
)

PHASE_SHIFTER = _offer(
    "PhaseShifter",
    "phase_shifters",
    "An offer to push flow off a branch and onto its parallel paths.",
    (
        Attribute("branch", Branch(("Line", "Transformer")), "Line or transformer in a loop.", required=True),
        Attribute(
            "mw", AMOUNT, "Maximum change in the flow on this branch.", "MW", required=True, varying=True
        ),
        Attribute(
            "price", AMOUNT, "Price of the absolute shift.", "currency/MWh", required=True, varying=True
        ),
        Attribute("change_cost", AMOUNT, "Cost of each change of setting.", "currency", 0.0),
        Attribute("initial_shift", NUMBER, "Setting before the first snapshot.", "MW", 0.0),
    ),
    results={
        "p": (POWER, "fall of the branch's own flow at fixed injections"),
        "committed": ("1", "1 where the shift is not zero"),
        **_MONEY,
        "angle": ("deg", "phase shift"),
    },
    placement=("loop",),
    hands_on=("p", "initial_shift"),
)
