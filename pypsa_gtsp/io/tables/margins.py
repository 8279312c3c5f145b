"""A row of units below the header of a table over time, and a row of totals at its end."""

import re
from collections.abc import Container

import numpy as np

from pypsa_gtsp.io.tables.headers import is_date_format, key
from pypsa_gtsp.io.tables.numerals import is_number
from pypsa_gtsp.io.tables.table import Table

TOTALS = ("total", "totals", "sum", "grandtotal")


def without_margins(table: Table, time: int, labels: Container[str] = ()) -> tuple[Table, dict[int, str]]:
    """Return the other rows, and the units by position, which the caller must check.

    `labels` are the snapshots of a network that names them by words.
    """
    keep = np.ones(len(table.rows), dtype=bool)
    if not len(keep):
        return table, {}
    first, last = table.row(0), table.row(-1)
    units = {at: text.strip("()[]") for at, text in first.items()}
    has_no_time = is_date_format(units[time]) or key(units[time]) in ("unit", "units")
    if has_no_time and not any(map(is_number, units.values())):
        keep[0] = False
    # The word may stand in a column that is not read.
    is_unlabelled = len(table.columns) < len(table.header) and all(
        not text or is_number(text) for text in last.values()
    )
    is_time = re.search(r"\d", last[time]) or last[time] in labels
    if not is_time and (is_unlabelled or any(key(text) in TOTALS for text in last.values())):
        keep[-1] = False
    return table.only(keep), {} if keep[0] else units
