"""How the variables of results are declared, and those that several groups share."""

from dataclasses import dataclass

POWER = "MW"
ENERGY = "MWh"
PRICE = "currency/MWh"
MONEY = "currency"

Variables = dict[str, tuple[str, str]]
"""For each variable, its units and its long name."""

PRICES = {
    "lmp": (PRICE, "locational marginal price"),
    "energy": (PRICE, "energy component of the price"),
    "congestion": (PRICE, "congestion component of the price"),
    "loss": (PRICE, "loss component of the price"),
}
LIMITED_FLOW = {
    "flow": (POWER, "flow from bus0 to bus1"),
    "shadow_price": (PRICE, "price of the normal limit, positive from bus0 to bus1"),
    "rent": (MONEY, "congestion rent"),
}
OVERLOAD = {"overload": (POWER, "flow beyond the limit in its worst state, at the penalty")}
UPLIFT_CHARGE = {"uplift_charge": (MONEY, "share of the uplift, for the whole horizon")}
RESERVE_CHARGE = {"reserve_charge": (MONEY, "share of the cost of reserves")}


@dataclass(frozen=True)
class Group:
    component: str
    """The PyPSA component or kind whose names it has; "" if none."""
    variables: Variables
    labels: tuple[str, ...] = ()
    """The inputs that it carries along as coordinates of `name`."""


def attributes(variables: Variables, name: str) -> dict[str, str]:
    """Return a variable's `units` and `long_name`. Links and processes may have any number of ports."""
    is_port = name not in variables and name[0] == "p" and name[1:].isdigit()
    units, long_name = (POWER, f"withdrawal at bus{name[1:]}") if is_port else variables[name]
    return {"units": units, "long_name": long_name}
