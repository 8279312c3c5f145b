"""The groups of the results of the feasibility test, the auction and the view of funding."""

from pypsa_gtsp.components.variables import MONEY, POWER, PRICE, Group, Variables

_LIMITS = {
    "limit_forward": (POWER, "share of the limit from bus0 to bus1"),
    "limit_reverse": (POWER, "share of the limit from bus1 to bus0"),
    "overload": (POWER, "largest excess over a limit"),
    "shadow_price": (PRICE, "price of the normal limit, positive from bus0 to bus1"),
}
_ELEMENT = {
    "loading_forward": (POWER, "loading from bus0 to bus1"),
    "loading_reverse": (POWER, "loading from bus1 to bus0"),
    "outage_loading_forward": (POWER, "loading from bus0 to bus1 after the worst outage"),
    "outage_loading_reverse": (POWER, "loading from bus1 to bus0 after the worst outage"),
    **_LIMITS,
}
_ENDS = ("bus0", "bus1")
_PRICE = {"price": (PRICE, "auction price; an obligation costs that of its sink less that of its source")}

GROUPS = {
    "lines": Group("Line", _ELEMENT, _ENDS),
    "transformers": Group("Transformer", _ELEMENT, _ENDS),
    "flowgates": Group("Flowgate", _ELEMENT),
    "links": Group(
        "Link", {"flow": (POWER, "flow from bus0 to bus1 that carries the rights"), **_LIMITS}, _ENDS
    ),
    "buses": Group("Bus", _PRICE, ("x", "y", "carrier")),
    "hubs": Group("Hub", _PRICE),
}

_HOURS = {"hours": ("h", "weighted hours of its block")}

VIOLATIONS: Variables = {
    "loading": (POWER, "loading in this direction"),
    "limit": (POWER, "share of the limit"),
    "overload": (POWER, "loading less limit"),
    **_HOURS,
}
CONSTRAINTS: Variables = {
    "shadow_price": (PRICE, "price of the limit, positive from bus0 to bus1"),
    "limit": VIOLATIONS["limit"],
    **_HOURS,
}
BIDS: Variables = {
    "awarded": (POWER, "amount bought or sold, in each of its hours"),
    "clearing_price": (PRICE, "clearing price"),
    "mw": (POWER, "amount bid"),
    "price": (PRICE, "price bid"),
    "hours": ("h", "weighted hours covered"),
    "value": (MONEY, "value of the award as bid, negative for a sale"),
    "payment": (MONEY, "payment at the clearing price, negative for a sale"),
}
_SELLER = {"cost": (MONEY, "cost as bid"), "revenue": (MONEY, "revenue at the shadow prices")}
CAPACITY_OFFERS: Variables = {
    "p": (POWER, "capacity sold, in each of its hours"),
    **_SELLER,
    "awarded_before": (POWER, "capacity sold in earlier auctions"),
}
BRANCH_OFFERS: Variables = {"committed": ("1", "1 where the branch is in service"), **_SELLER}
UPLIFT: Variables = {"payment": (MONEY, "cost that the revenue leaves uncovered")}
FUNDING: Variables = {
    "shadow_price": (PRICE, "price on the flow, positive from bus0 to bus1"),
    "flow": (POWER, "flow in the market"),
    "ftr_flow": (POWER, "flow of the rights, with the options that pay"),
    "oversold": (POWER, "flow of the rights beyond the market's, in the direction that binds"),
    "deficit": (MONEY, "payoff less rent on this limit"),
}
TOTALS: Variables = {
    "violations": ("1", "number of limits exceeded"),
    "largest_overload": (POWER, "largest overload"),
    "value": (MONEY, "value of the awards as bid, less the cost of the offers"),
    "revenue": (MONEY, "auction revenue"),
    "offer_cost": (MONEY, "cost of the accepted offers as bid"),
    "offer_revenue": (MONEY, "part of the revenue that goes to the offers"),
    "uplift": (MONEY, "uplift to the offers, which is charged to nobody"),
    "funds": (MONEY, "congestion rent left for rights"),
    "ftr_payoff": (MONEY, "FTR payoff"),
    "ftr_shortfall": (MONEY, "FTR shortfall"),
    "deficit": (MONEY, "payoff less funds"),
    "other_deficit": (MONEY, "deficit that no limit accounts for"),
}
