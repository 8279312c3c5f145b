"""HVDC lines of two terminals. A RAW file gives each a schedule and no rating, so that is its limit."""

import pandas as pd

from pypsa_gtsp.io.grids.costs import GeneratorCost
from pypsa_gtsp.io.grids.psse.case import RawCase, number
from pypsa_gtsp.io.grids.psse.names import dc_line_name
from pypsa_gtsp.io.grids.psse.sections import Record

_HOLDS_VOLTAGE, _HOLDS_POWER = 1, 2
_ROUNDS = 30


def dc_line_table(case: RawCase) -> pd.DataFrame:
    rows = [*map(_commutated, case.grid["hvdc"]), *map(_voltage_source, case.records("vscdc"))]
    table = pd.DataFrame(rows, columns=["name", "bus0", "bus1", "active", "sent", "received"]).set_index(
        "name"
    )
    sent, received = table.sent.astype(float), table.received.astype(float)
    runs = (sent > 0) & (received > 0)
    losses = {
        "efficiency": (received / sent).where(runs, 1.0),
        "fixed_loss": (sent - received).where(~runs, 0.0),
    }
    # Held at its schedule, a line between two islands would make every set of rights infeasible.
    return table.assign(lowest=sent.clip(upper=0), highest=sent, cost=GeneratorCost(), **losses)


def _commutated(line: Record) -> tuple[str, str, str, bool, float, float]:
    ends = str(line["from"]), str(line["to"])
    name = dc_line_name(line["extras"].get("psse_dc_name", line["uid"]))
    return name, *ends, line["in_service"], line["pf"], line["pt"]


def _voltage_source(line: Record) -> tuple[str, str, str, bool, float, float]:
    name = dc_line_name(line.get("name", ""))
    ends = [{key[:-1]: value for key, value in line.items() if key.endswith(k)} for k in "12"]
    power, voltage = sorted(ends, key=lambda end: number(end, "type") != _HOLDS_POWER)
    buses = [f"{number(end, 'ibus'):.0f}" for end in (power, voltage)]
    if not (number(line, "mdc", 1) and number(power, "type") and number(voltage, "type")):
        return name, buses[1], buses[0], False, 0.0, 0.0
    kv, ohms, fed = number(voltage, "dcset"), number(line, "rdc"), number(power, "dcset")
    if (number(power, "type"), number(voltage, "type")) != (_HOLDS_POWER, _HOLDS_VOLTAGE) or not kv > 0:
        raise ValueError(f"the VSC line {name} needs one converter that holds the power, and one the voltage")
    # The current flows towards the converter that holds the power, which is what it feeds to its bus.
    kiloamperes = 0.0
    for _ in range(_ROUNDS):
        kiloamperes = (fed + _loss(power, kiloamperes) + ohms * kiloamperes * kiloamperes) / kv
    if not abs(ohms * kiloamperes) < kv / 4:
        raise ValueError(f"the VSC line {name} cannot carry {fed:g} MW at {kv:g} kV")
    taken = kv * kiloamperes + _loss(voltage, kiloamperes)
    if fed < 0:
        return name, buses[0], buses[1], True, -fed, -taken
    return name, buses[1], buses[0], True, taken, fed


def _loss(converter: Record, kiloamperes: float) -> float:
    """MW, from coefficients in kW and kW per ampere."""
    rising = number(converter, "aloss") / 1000 + number(converter, "bloss") * abs(kiloamperes)
    return max(rising, number(converter, "minloss") / 1000)
