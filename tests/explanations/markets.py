"""Markets to explain, and a dense power flow that shares no code with the package."""

import numpy as np
import pandas as pd

from tests.markets import network, random_market


def manual_example(rating=126):
    """The three buses of PyPSA's manual."""
    n = network()
    n.add("Bus", ["1", "2", "3"])
    lines = {"bus0": list("112"), "bus1": list("233"), "x": [0.02, 0.02, 0.01], "s_nom": [rating, 250, 130]}
    n.add("Line", ["1-2", "1-3", "2-3"], **lines)
    n.add(
        "Generator", list("ABCD"), bus=list("1123"), p_nom=[140, 285, 90, 85], marginal_cost=[7.5, 6, 14, 10]
    )
    n.add("Load", ["1", "2", "3"], bus=["1", "2", "3"], p_set=[50, 60, 300])
    return n


def dense_ptdf(n, lost=(), halved=()):
    """By (line, bus), from the pseudo-inverse of the Laplacian. Only differences within an island hold."""
    susceptance = (1 / n.lines.x).mask(n.lines.index.isin(lost), 0.0)
    susceptance = susceptance.mask(n.lines.index.isin(halved), susceptance / 2).to_numpy()[:, np.newaxis]
    ends = [n.lines[end].to_numpy()[:, np.newaxis] == n.buses.index.to_numpy() for end in ("bus0", "bus1")]
    incidence = 1.0 * ends[0] - ends[1]
    ptdf = susceptance * incidence @ np.linalg.pinv(incidence.T @ (susceptance * incidence))
    return pd.DataFrame(ptdf, n.lines.index, n.buses.index)


def featured(feature, seed):
    """A random market with some features, and the options to clear it with."""
    n, options = random_market(seed, islands=1 + (feature == "links")), {"outages": "all"}
    if feature == "losses":
        options |= {"transmission_losses": {"mode": "tangents", "segments": 2}, "ftr_price": "lmp"}
    elif feature == "links":
        n.add("Link", ["tie", "dc"], bus0=["a3", "a0"], bus1=["b2", "a4"], p_nom=[3, 15], p_min_pu=-1)
        n.gtsp.add("FTR", "across", source="a1", sink="b4", mw=7)
        n.gtsp.add("Contingency", "dc out", branches=["dc"])
        n.gtsp.add("Contingency", "spur", branches=["L8"], pickup="a3")
        n.snapshot_weightings["objective"] = [2.0, 3.0]
        n.set_scenarios({"low": 0.3, "high": 0.7})
        n.generators.loc[("high", "Ga0"), "marginal_cost"] = 90.0
    elif feature == "operator":
        n.lines.loc["L2", "num_parallel"] = 2
        n.gtsp.add("PlannedOutage", "work", branch="L6", out=[1, 0])
        n.gtsp.add("Rating", "short", branch="L3", emergency_mw=10)
        n.gtsp.add("Flowgate", "gate", branches={"L0": 1, "L6": 0.5}, mw=1, mw_reverse=1)
        n.gtsp.add("Rating", "intact only", branch="gate", emergency_mw=np.inf)
        n.gtsp.add("FTR", "on gate", flowgate="gate", mw=4)
        n.gtsp.add("FTR", "sold", source="a0", sink="a5", mw=9, side="sell", hedge="option")
        options = {"outages": "circuits", "penalty": 20, "reference_bus": "a2"}
    return n, options
