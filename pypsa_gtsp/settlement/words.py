"""What a reader calls a constraint and an outage."""

import json
from collections.abc import Callable, Iterable

import xarray as xr

from pypsa_gtsp.market.contingencies import SETS_OF_OUTAGES
from pypsa_gtsp.settlement.schema import PASSIVE_GROUPS


def in_words(result: xr.DataTree, constraints: Iterable[tuple[str, ...]]) -> list[str]:
    """Such as "Line 19 after the loss of Transformer 20", from each component, branch and outage."""
    after = outage_words(result)
    return [
        named(kind, branch) + (outage and f" after {after(outage)}") for kind, branch, outage in constraints
    ]


def named(component: str, name: str) -> str:
    return name if name.lower().startswith(f"{component.lower()} ") else f"{component} {name}"


def outage_words(result: xr.DataTree, counted: bool = True) -> Callable[[str], str]:
    """Return what puts the name of an outage into words: of one that the clearing `counted`, or any."""
    option = result.attrs["outages"] if counted else "[]"
    given = [] if option in SETS_OF_OUTAGES else json.loads(option)
    listed, circuits = ({each[1] for each in given if each[0] == kind} for kind in ("Contingency", "Circuit"))
    branches = {
        key: (component, str(name))
        for group, component in PASSIVE_GROUPS.items()
        if group in result.children
        for name in result[group]["name"].to_numpy()
        for key in (str(name), f"{component}:{name}")
    }

    def words(outage: str) -> str:
        bare = outage.removeprefix("Circuit:")
        parts = [bare] if bare in branches else bare.split(" + ")
        if option == "listed" or outage in listed or not all(part in branches for part in parts):
            return named("contingency", outage.removeprefix("Contingency:"))
        component, name = branches[parts[0]]
        # Where the whole line and one circuit of it both fail, the circuit's name says so.
        is_circuit = name in circuits and [[component, name]] not in given and len(parts) == 1
        in_part = component == "Line" and (bare != outage or option == "circuits" or is_circuit)
        return f"the loss of {'a circuit of ' * in_part}{' and '.join(named(*branches[p]) for p in parts)}"

    return words
