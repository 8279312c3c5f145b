"""What an adjustment auction shows of its limits after outages: one row for each, over all hours."""

import pandas as pd
import xarray as xr

from pypsa_gtsp.plot._relief import hours_of_rows
from pypsa_gtsp.reporting.sections import NOTHING, Opening, Section, amounts, count, largest_of
from pypsa_gtsp.settlement.constraints import KEYS
from pypsa_gtsp.settlement.words import in_words


def of_relief(result: xr.DataTree, most_rows: int) -> Opening:
    group = result["contingencies"]
    rows = pd.DataFrame({name: group[name].to_numpy() for name in (*KEYS, "overload", "usage_price")})
    rows = rows.assign(hours=hours_of_rows(result))[rows.overload > NOTHING]
    rows = rows.assign(mwh=rows.overload * rows.hours, price=rows.usage_price.abs() * rows.hours)
    table = rows.groupby(KEYS).agg({"hours": "sum", "mwh": "sum", "price": "sum", "overload": "max"})
    shown = table.sort_values("mwh", ascending=False, kind="stable").head(most_rows)
    cells = {
        "Limit": in_words(result, shown.index),
        "Hours": list(map(count, shown.hours)),
        "Mean overload (MW)": amounts(shown.mwh / shown.hours),
        "Most overload (MW)": amounts(shown.overload),
        "Usage price (per MWh)": amounts(shown.price / shown.hours),
    }
    note = f"{largest_of(len(shown), len(table))} Means are over the hours with an overload."
    return Opening(tables=[Section("Overloads after outages", pd.DataFrame(cells), 1, note.strip())])
