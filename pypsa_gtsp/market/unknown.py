"""What the installed PyPSA declares and this package has never seen. Only PyPSA knows what it does."""

import re
from collections.abc import Iterator

import pandas as pd
import pypsa

_ASSET = "name|type|active|build_year|lifetime|(capital|overnight|fom)_cost|discount_rate"
_SIZE = "_nom(_(mod|extendable|min|max|set))?"
_COST = "marginal_cost(_quadratic)?"
_UNIT = (
    f"{_ASSET}|carrier|p{_SIZE}|p_(min_pu|max_pu|set|init)|{_COST}|committable|maintainable|"
    "maintenance_(duration|pu|events)|(start_up|shut_down|stand_by)_cost|min_(up|down)_time|"
    "(up|down)_time_before|ramp_limit_(up|down|start_up|shut_down)"
)
_PORTS = r"bus\d+|(cyclic_)?delay\d*|length|terrain_factor"
_STORAGE = f"{_ASSET}|bus|carrier|sign|[pq]_set|{_COST}|marginal_cost_storage|standing_loss"
_BRANCH = f"{_ASSET}|bus[01]|[rxgb]|s{_SIZE}|s_max_pu|num_parallel|v_ang_(min|max)"
# The inputs of PyPSA 1.4.
_KNOWN = {
    "Bus": "name|type|carrier|unit|location|[xy]|v_nom|v_mag_pu_(set|min|max)",
    "Carrier": "name|co2_emissions|color|nice_name|max_(relative_)?growth",
    "Generator": f"{_UNIT}|bus|control|sign|q_set|e_sum_(min|max)|efficiency|weight",
    "GlobalConstraint": "name|type|investment_period|bus|carrier_attribute|sense|constant",
    "Line": f"{_BRANCH}|carrier|length|terrain_factor",
    "LineType": "name|[fi]_nom|[rxc]_per_length|mounting|cross_section|references",
    "Link": rf"{_UNIT}|{_PORTS}|efficiency\d*",
    "Load": "name|type|active|bus|carrier|sign|[pq]_set",
    "Process": rf"{_UNIT}|{_PORTS}|rate\d+",
    "Shape": "name|type|geometry|component|idx",
    "ShuntImpedance": "name|active|bus|sign|[gb]",
    "StorageUnit": f"{_STORAGE}|control|p{_SIZE}|p_(min|max)_pu|p_(dispatch|store)_set|spill_cost|inflow|"
    "max_hours|efficiency_(store|dispatch)|state_of_charge_set|"
    "(state_of_charge_initial|cyclic_state_of_charge)(_per_period)?",
    "Store": f"{_STORAGE}|e{_SIZE}|e_(min_pu|max_pu|set)|e_(initial|cyclic)(_per_period)?",
    "SubNetwork": "name",
    "Transformer": f"{_BRANCH}|model|tap_(ratio|side|position)|phase_shift(_min|_max)?",
    "TransformerType": "name|[fs]_nom|v_nom_[01]|vscr?|pfe|i0|phase_shift|"
    "tap_(side|neutral|min|max|step)|references",
}


def unknown_features(n: pypsa.Network) -> Iterator[str]:
    """Name each unknown type of component that a network has, and each unknown input that it sets."""
    for c in n.components.values():
        if c.name in _KNOWN:
            yield from (f"{c.name}.{attribute}" for attribute in inputs_set(c, other_than=_KNOWN[c.name]))
        elif len(c.static):
            yield c.name


def inputs_set(c: pypsa.Components, other_than: str) -> Iterator[str]:
    """The declared inputs that are not at their defaults, but for those that match a regular expression."""
    if not len(c.static):
        return
    skipped, declared = re.compile(other_than), c.defaults
    for attribute, status in zip(declared.index.tolist(), declared["status"].tolist(), strict=True):
        if status != "Output" and not skipped.fullmatch(attribute) and _is_set(c, attribute):
            yield attribute


def _is_set(c: pypsa.Components, attribute: str) -> bool:
    if any(attribute in tables and len(tables[attribute].columns) for tables in (c.dynamic, c.piecewise)):
        return True
    if attribute not in c.static:
        return False
    values, default = c.static[attribute].to_numpy(), c.defaults.at[attribute, "default"]
    return not (pd.isna(values) if pd.isna(default) else values == default).all()
