"""Check a zonal result: as a clearing without line limits, and then its zones, borders and domain."""

from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp.clearing.verification import pieces_of
from pypsa_gtsp.market.rules import SecurityRules
from pypsa_gtsp.settlement.schema import ELEMENT_GROUPS
from pypsa_gtsp.settlement.verify import check_identities
from pypsa_gtsp.settlement.verify.audit import Audit
from pypsa_gtsp.settlement.verify.horizon import in_pieces
from pypsa_gtsp.zonal.reading import ZonalResult
from pypsa_gtsp.zonal.verification import base_case, borders, domain, zones
from pypsa_gtsp.zonal.verification.drawing import DrawnDomain


def verify(n: pypsa.Network, result: xr.DataTree, detail: bool) -> pd.DataFrame:
    return in_pieces(pieces_of(n, result, "verify"), lambda audit: _check(audit, result, detail))


def _check(audit: Audit, result: xr.DataTree, detail: bool) -> pd.DataFrame:
    z = ZonalResult.of(audit, result)
    flows = [zones.check_positions(z), base_case.check_base_flows(z, result.attrs.get("base") == "nodal")]
    prices, on_links = [zones.check_zone_prices(z)], np.zeros(z.audit.get("links", "flow").shape)
    if z.rules.is_flow_based:
        drawn = DrawnDomain(z)
        flows += [borders.check_lines_of_borders(z), base_case.check_shift_keys(z), domain.check_trade(drawn)]
        prices += [borders.check_free_borders(z), domain.check_rows(drawn), domain.check_domain_prices(drawn)]
        on_links = drawn.link_charges().reshape(on_links.shape)
    else:
        flows.append(borders.check_border_flows(z))
        prices.append(borders.check_border_prices(z))
    further = [chain(*flows), borders.check_rent(z), chain(*prices), iter(()), domain.check_penalty_cost(z)]
    audit = replace(
        _as_a_clearing(z.audit),
        zonal_branch_charges=zones.branch_charges(z),
        zonal_link_charges=np.where(z.zones.is_inner_link, np.nan, on_links),
    )
    return check_identities(audit, detail, further)


def _as_a_clearing(audit: Audit) -> Audit:
    """To the clearing's checks, the domain's penalty is one more cost, and overloads are no matter."""
    totals, market = audit.groups["totals"], audit.market
    groups = {
        name: audit.groups[name].assign(overload=0 * audit.groups[name].overload) for name in ELEMENT_GROUPS
    }
    groups["totals"] = totals.assign(
        other_cost=totals.other_cost + totals.penalty_cost, penalty_cost=0 * totals.penalty_cost
    )
    return replace(
        audit,
        market=market.with_rules(SecurityRules(unmonitored=tuple(range(len(market.elements))))),
        groups=audit.groups | groups,
        zonal_penalty_cost=audit.get("totals", "penalty_cost"),
    )
