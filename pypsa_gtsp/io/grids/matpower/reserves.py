"""MATPOWER's fixed zonal reserves."""

import numpy as np
import pypsa

from pypsa_gtsp.arrays import ever
from pypsa_gtsp.components import editing
from pypsa_gtsp.errors import listing
from pypsa_gtsp.io.grids.matpower.case import Case

_RAMP_10 = 17


def add_reserves(n: pypsa.Network, case: Case) -> None:
    """Zones become the reserves "R1", "R2"... A unit in both offers "R1+R2", which counts towards each."""
    generators = n.c.generators.static.index[: len(case.matrix("gen"))]
    if missing := [f"reserves.{key}" for key in ("zones", "req", "cost") if f"reserves.{key}" not in case]:
        raise ValueError(f"sets no {listing(missing)}")
    zones, required = case.matrix("reserves.zones"), case.matrix("reserves.req").ravel()
    if zones.shape != (len(required), len(generators)):
        raise ValueError(
            f"reserves.zones needs a row for each of {len(required)} requirements and a column for each of "
            f"{len(generators)} generators, but is {zones.shape[0]} by {zones.shape[1]}"
        )
    if not np.isin(zones, (0, 1)).all():
        raise ValueError("reserves.zones holds a value other than 0 and 1")
    is_member = ever(zones)
    mw = (
        _by_member(case, "qty", is_member)
        if case.matrix("reserves.qty").size
        else np.full(is_member.sum(), np.inf)
    )
    if case.matrix("gen").shape[1] > _RAMP_10:
        ramp = case.matrix("gen")[is_member, _RAMP_10]
        mw = np.minimum(mw, np.where(ramp != 0, ramp, np.inf))
    names = np.array([f"R{row + 1}" for row in range(len(required))])
    held_in = [names[column > 0].tolist() for column in zones.T[is_member]]
    editing.add(n, "Reserve", names, {"mw": required})
    for name, members in {"+".join(each): each for each in held_in if len(each) > 1}.items():
        editing.add(n, "Reserve", name, {"mw": 0.0, "counts_towards": members})
    units, reserves = generators[is_member], ["+".join(each) for each in held_in]
    offers = {
        "reserve": reserves,
        "unit": list(units),
        "mw": mw,
        "price": _by_member(case, "cost", is_member),
    }
    editing.add(n, "ReserveOffer", [" ".join(pair) for pair in zip(units, reserves, strict=True)], offers)


def _by_member(case: Case, key: str, is_member: np.ndarray) -> np.ndarray:
    """MATPOWER takes a value for each generator, or for each that is in a zone."""
    values = case.matrix(f"reserves.{key}").ravel()
    if len(values) not in (len(is_member), is_member.sum()):
        raise ValueError(
            f"reserves.{key} has {len(values)} values for {len(is_member)} generators, "
            f"of which {is_member.sum()} are in a zone"
        )
    return values[is_member] if len(values) == len(is_member) else values
