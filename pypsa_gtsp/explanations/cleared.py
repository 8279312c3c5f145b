"""A result beside its network, once it is known to be that network's."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import scipy.sparse as sp
import xarray as xr

from pypsa_gtsp.clearing.verification import audit_of
from pypsa_gtsp.components.values import as_list
from pypsa_gtsp.errors import InputError, raise_faults, suggestion
from pypsa_gtsp.market import Market
from pypsa_gtsp.settlement.schema import GROUPS
from pypsa_gtsp.settlement.verify import TOLERANCE
from pypsa_gtsp.settlement.verify.audit import Audit, mismatch
from pypsa_gtsp.settlement.verify.physics import check_flows
from pypsa_gtsp.settlement.verify.prices import check_price_differences

# The checks of `verify` that fail on a changed network, with what has changed then.
_SIGNS_OF_CHANGE = {
    "congestion component": "its prices do not follow from this grid's shift factors",
    "post-outage flows": "its post-outage flows are not this grid's",
}
_SIGNS_OF_OTHER_RATINGS = dict.fromkeys(
    ["only binding limits have a price", "only binding post-outage limits have a price"],
    "it prices a limit that does not bind at this network's ratings",
)


def own_audit(n: pypsa.Network, result: xr.DataTree, caller: str) -> Audit:
    return checked(audit_of(n, result, caller), n, caller)


def checked(audit: Audit, n: pypsa.Network, caller: str) -> Audit:
    """On another network the numbers would still add up, and be wrong."""
    for name, group in GROUPS.items():
        for label in {"bus", "bus0", "bus1", "source", "sink"}.intersection(group.labels):
            if len(stated := audit.groups[name][label].to_numpy()):
                market, component = audit.market, group.component
                table = market.system.table(component) if component in n.all_components else market[component]
                if [text or "" for text in table[label].to_numpy()] != list(stated):
                    raise foreign(f"its {name} are at other places")
    if mismatch(audit.get("loads", "p"), audit.system.loads) > TOLERANCE:
        raise foreign("its loads differ")
    if not np.allclose(audit.groups["totals"].hours, audit.system.snapshot_hours):
        raise foreign("its snapshots have other weightings")
    if not np.isfinite(audit.lmp).all():
        raise InputError(f"{caller} takes a market that has cleared, but this result has no prices.")
    # The user's own rows may stand in for the ratings.
    signs = _SIGNS_OF_CHANGE | ({} if audit.has_own_rows else _SIGNS_OF_OTHER_RATINGS)
    for check, residual in check_price_differences(audit):
        if check in signs and not residual <= TOLERANCE:
            raise foreign(signs[check])
    if "zones" in audit.groups:
        # Zonal prices would follow from any grid's shift factors.
        if list(audit.groups["borders"]["name"].to_numpy()) != list(audit.system.names("Border")):
            raise foreign("its borders differ")
        if (
            not next(residual for check, residual in check_flows(audit) if check == "voltage law")
            <= TOLERANCE
        ):
            raise foreign("its flows are not this grid's")
    # A copy lets go of the large arrays that the checks have made.
    return replace(audit)


def foreign(reason: str) -> InputError:
    return InputError(f"The result is not this network's: {reason}. Clear it again.")


def located(market: Market, argument: str, names: list[str]) -> sp.csr_array:
    """The share of each bus in some buses or hubs, by (name, bus)."""
    for name in names:
        if name not in market.locations:
            raise InputError(
                f"{argument} {name!r} is not a known Bus or Hub.{suggestion(name, market.locations)}"
            )
    return market.at_locations(names) @ market.location_weights


def chosen_names(known: pd.Index, kind: str, names: Any) -> np.ndarray:
    if names is None:
        return np.arange(len(known))
    wanted = list(dict.fromkeys(map(str, as_list(names))))
    unknown = [name for name in wanted if name not in known]
    raise_faults(
        [f"names: {name!r} is not a known {kind}.{suggestion(name, known)}" for name in unknown[:10]]
    )
    return known.get_indexer(pd.Index(wanted, dtype=object))


def path_between(market: Market, source: object, sink: object) -> sp.csr_array:
    """What one MW from source to sink injects, by (1, bus)."""
    if source is None or sink is None:
        raise InputError("A path needs both source and sink.")
    return located(market, "source", [str(source)]) - located(market, "sink", [str(sink)])
