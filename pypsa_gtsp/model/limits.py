"""The rows that limit flows, by the names that PyPSA and this package give them."""

import re

import linopy
import numpy as np

from pypsa_gtsp.market import PASSIVE_BRANCHES

FLOWS = {"Line": "Line-s", "Transformer": "Transformer-s", "Link": "Link-p"}
RATING_ROWS = r"(Line|Transformer)-(fix|ext)-s-(upper|lower)"
LINK_RATING_ROWS = r"Link-(fix|ext|com|com-ext|com-mod)-p-(upper|lower).*"
FLOWGATE_ROWS = r"gtsp-Flowgate-(upper|lower)"
ANGLE_ROWS = r"(Line|Transformer)-v_ang.*"
LOSS_CURVE_ROWS = r"(Line|Transformer)-loss_(tangents|secants).*"
LOSS_CAP_ROWS = r"(Line|Transformer)-loss_upper"


def rating_constraints(m: linopy.Model, component: str, side: str) -> list[str]:
    """Name the constraints that hold one side ("upper" or "lower") of a component's ratings."""
    if component == "Flowgate":
        names = [f"gtsp-Flowgate-{side}"]
    else:
        names = [
            f"{component}-{size}-{'p' if component == 'Link' else 's'}-{side}" for size in ("fix", "ext")
        ]
    return [name for name in names if name in m.constraints]


def angle_constraints(m: linopy.Model, component: str, side: str) -> list[str]:
    """Name the constraints that hold one side of a component's angle limits."""
    return [name for name in m.constraints if re.fullmatch(f"{component}-v_ang.*-{side}", name)]


def remove_limits(m: linopy.Model) -> None:
    """Free lines and transformers. A cap on losses would cap the flow too."""
    pattern = f"{RATING_ROWS}|{ANGLE_ROWS}|{LOSS_CAP_ROWS}"
    for name in [name for name in m.constraints if re.fullmatch(pattern, name)]:
        m.remove_constraints(name)


def bounded_flows(m: linopy.Model) -> list[linopy.Variable]:
    """The flow variables on which a user has set bounds. PyPSA sets none."""
    flows = [m[f"{component}-s"] for component in PASSIVE_BRANCHES if f"{component}-s" in m.variables]
    return [flow for flow in flows if np.isfinite(flow.lower).any() or np.isfinite(flow.upper).any()]


def write_flow_bounds_as_rows(m: linopy.Model) -> None:
    """Give each bound on a flow a row of its own, and so a dual."""
    for flow in bounded_flows(m):
        m.add_constraints(flow, ">=", flow.lower, name=f"gtsp-bound-{flow.name}-lower", mask=flow.mask)
        m.add_constraints(flow, "<=", flow.upper, name=f"gtsp-bound-{flow.name}-upper", mask=flow.mask)
        flow.update(lower=-np.inf, upper=np.inf)
