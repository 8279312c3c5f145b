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


def dc_line_name(name: object) -> str:
    return " ".join(str(name).split())
