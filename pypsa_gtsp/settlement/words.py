"""What a reader calls a constraint and an outage."""

import json
from collections.abc import Callable, Iterable
from typing import Any

import xarray as xr

from pypsa_gtsp.market import Market
from pypsa_gtsp.market.contingencies import SETS_OF_OUTAGES, as_option
from pypsa_gtsp.settlement.schema import ELEMENT_GROUPS, PASSIVE_GROUPS


def in_words(result: xr.DataTree, constraints: Iterable[tuple[str, ...]]) -> list[str]:
    """Such as "Line 19 after the loss of Transformer 20", from each component, branch and outage."""
    return _in_words(outage_words(result), constraints)


def in_words_of_market(market: Market, outages: Any, constraints: Iterable[tuple[str, ...]]) -> list[str]:
    """The same without a result. `outages` is the option that gave the market its rules."""
    option = outages if isinstance(outages, str) else json.dumps(as_option(market))
    return _in_words(_outage_words(option, market.system.branches), constraints)


def _in_words(after: Callable[[str], str], constraints: Iterable[tuple[str, ...]]) -> list[str]:
    return [
        named(kind, branch) + (outage and f" after {after(outage)}") for kind, branch, outage in constraints
    ]


def named(component: str, name: str) -> str:
    return name if name.lower().startswith(f"{component.lower()} ") else f"{component} {name}"


def outage_words(result: xr.DataTree, counted: bool = True) -> Callable[[str], str]:
    """Return what puts the name of an outage into words: of one that the clearing `counted`, or any."""
    return _outage_words(result.attrs["outages"] if counted else "[]", _branches(result, PASSIVE_GROUPS))


def branch_words(result: xr.DataTree) -> Callable[[str], str]:
    """Return what puts its type before the name of a branch or flowgate."""
    known = _by_label(_branches(result, ELEMENT_GROUPS | {"links": "Link"}))
    return lambda label: named(*known[label]) if label in known else label


def _branches(result: xr.DataTree, groups: dict[str, str]) -> list[tuple[str, str]]:
    return [
        (component, str(name))
        for group, component in groups.items()
        if group in result.children
        for name in result[group]["name"].to_numpy()
    ]


def _by_label(pairs: Iterable[tuple[str, str]]) -> dict[str, tuple[str, str]]:
    return {key: (component, name) for component, name in pairs for key in (name, f"{component}:{name}")}


def _outage_words(option: str, pairs: Iterable[tuple[str, str]]) -> Callable[[str], str]:
    given = [] if option in SETS_OF_OUTAGES else json.loads(option)
    listed, circuits = ({each[1] for each in given if each[0] == kind} for kind in ("Contingency", "Circuit"))
    branches = _by_label(pairs)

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
