"""What equipment is called in the network. The companion files find it by the same rules."""

from collections.abc import Iterable


def equipment_name(buses: Iterable[object], identifier: object) -> str:
    """Such as "101-102-1" for a branch, and "101-1" for a machine or a load."""
    return "-".join([*map(str, buses), str(identifier).strip().upper() or "1"])


def star_name(transformer: str) -> str:
    return f"{transformer} star"


def winding_name(transformer: str, bus: object) -> str:
    return f"{transformer} at {bus}"


def shunt_name(bus: object, identifier: object) -> str:
    return f"{equipment_name([bus], identifier)} shunt"


def branch_shunt_name(branch: str, bus: object) -> str:
    """Such as "101-102-1 shunt at 101". A winding's shunt is named after its transformer."""
    return f"{branch.removesuffix(winding_name('', bus))} shunt at {bus}"


def dc_line_name(name: object) -> str:
    return " ".join(str(name).split())
