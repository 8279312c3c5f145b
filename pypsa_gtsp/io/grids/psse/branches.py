"""Lines, switches and transformers, as one table of branches in per unit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pypsa_gtsp.io.grids.psse.case import RawCase, number
from pypsa_gtsp.io.grids.psse.names import star_name, winding_name
from pypsa_gtsp.io.grids.psse.sections import Record

RATINGS = {f"rate{k}": f"rate{k}" for k in range(2, 13)} | {"rateB": "rate2", "rateC": "rate3"}
_COLUMNS = [
    "name",
    "bus0",
    "bus1",
    "z",
    "b",
    "shunt0",
    "shunt1",
    "tap",
    "shift",
    "active",
    "holds_flow",
    "rate1",
]
_FLOW_CONTROLS = ("active_flow", "asymmetric_active_flow")


def branch_table(case: RawCase) -> pd.DataFrame:
    """Beside the charging `b`, a shunt at each end draws `mw0` and gives `mvar0` at nominal voltage."""
    rows = [*_two_ended(case), *map(_switch, case.named("switches", case.records("sysswd"), "ckt"))]
    rows += [
        winding
        for transformer in three_winding(case)
        for winding in _windings(transformer, case.grid["base_mva"])
    ]
    table = pd.DataFrame(rows, columns=[*_COLUMNS, *dict.fromkeys(RATINGS.values())])
    z = table.pop("z").to_numpy(complex)
    for end in "01":
        shunt = np.nan_to_num(table.pop(f"shunt{end}").to_numpy(complex))
        table[f"mw{end}"], table[f"mvar{end}"] = shunt.real, shunt.imag
    table = table.astype({"active": bool, "holds_flow": bool}).fillna(0.0)
    ratings = {name: table[column] for name, column in RATINGS.items()}
    return table.assign(r=z.real, x=z.imag, rate=table.rate1, v_ang_max=np.inf, **ratings)


def three_winding(case: RawCase) -> Iterator[Record]:
    records = [record for record in case.records("transformer") if number(record, "kbus")]
    return case.named("transformers_3w", records, "ckt")


def _two_ended(case: RawCase) -> Iterator[Record]:
    for record in case.records("acline"):
        if "xpu" not in record:
            raise ValueError(
                f"the line from bus {record.get('ibus')} to {record.get('jbus')} has no reactance"
            )
    transformers = [record for record in case.records("transformer") if not number(record, "kbus")]
    for branch in case.named("branches", [*case.records("acline"), *transformers], "ckt"):
        z = complex(branch["r"], branch["x"])
        z *= _factor(branch["extras"].get("impedance_correction"), branch)
        b, ends = number(branch["record"], "bpu"), branch.get("charging") or {}
        # powerio adds each end's shunt to half the charging, and puts the first behind the tap.
        first, second = (
            case.grid["base_mva"] * complex(ends.get(f"g_{end}", 0), ends.get(f"b_{end}", b / 2) - b / 2)
            for end in ("fr", "to")
        )
        shunts = {"b": b, "shunt0": first / (branch["tap"] or 1) ** 2, "shunt1": second}
        yield _ends(branch) | _side(branch) | shunts | {"z": z, "active": branch["in_service"]}


def _ends(branch: Record) -> Record:
    return {"name": branch["name"], "bus0": str(branch["from"]), "bus1": str(branch["to"])}


def _windings(transformer: Record, base_mva: float) -> Iterator[Record]:
    name, extras = transformer["name"], transformer["extras"]
    between = [complex(z["r"], z["x"]) for z in transformer["z"]]
    corrections = extras.get("impedance_correction") or [None] * 3
    if any(corrections) and number(transformer["record"], "zcod"):
        raise ValueError(
            f"the transformer {name} has ZCOD 1, but only corrections of windings can be represented"
        )
    for k, (winding, correction) in enumerate(zip(transformer["windings"], corrections, strict=True)):
        # The impedances are measured from 1 to 2, 2 to 3 and 3 to 1.
        z = (between[k] + between[k - 1] - between[k - 2]) / 2
        yield _side(winding) | {
            "name": winding_name(name, winding["bus"]),
            "bus0": str(winding["bus"]),
            "bus1": star_name(name),
            "z": z * _factor(correction, winding),
            "shunt0": complex(transformer["mag_g"], transformer["mag_b"]) * base_mva * (k == 0),
            "active": transformer["in_service"] and extras.get("winding_in_service", [True] * 3)[k],
        }


def _side(side: Record) -> Record:
    """What a branch has in common with a winding."""
    control = side.get("control") or {}
    return {
        "tap": side["tap"],
        "shift": side["shift"],
        "holds_flow": bool(control.get("enabled")) and control["mode"] in _FLOW_CONTROLS,
        **{f"rate{k}": side[f"rate_{letter}"] for k, letter in enumerate("abc", 1)},
        **{rating["name"].lower(): rating["rate_mva"] for rating in side.get("rating_sets", ())},
    }


def _switch(switch: Record) -> Record:
    name, extras = switch["name"], switch["extras"]
    if str(extras.get("psse_rsetnam", "")).strip():
        raise ValueError(f"the switching device {name} takes its ratings from a named set, which is not read")
    return _ends(switch) | {
        "z": 1j * extras.get("psse_xpu", 0.0001),
        "active": switch["closed"],
        "holds_flow": False,
        "rate1": switch["thermal_rating"] or 0.0,
        **{rating: extras.get(f"psse_{rating}", 0.0) for rating in RATINGS.values()},
    }


def _factor(correction: Record | None, side: Record) -> complex:
    if not correction:
        return 1
    points = correction["points"]
    factors = [complex(point["factor_re"], point["factor_im"]) for point in points]
    at = side["tap" if correction["variable"] == "ratio" else "shift"]
    return complex(np.interp(at, [point["value"] for point in points], factors))
