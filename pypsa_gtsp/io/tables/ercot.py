"""ERCOT's auction results, as FTRs."""

from functools import partial

import numpy as np
import pandas as pd

from pypsa_gtsp.io.tables.attributes import NAME, Vocabulary
from pypsa_gtsp.io.tables.cells import Known, choice
from pypsa_gtsp.io.tables.dates import WITH_SLASHES, Dates
from pypsa_gtsp.io.tables.headers import key, split_note
from pypsa_gtsp.io.tables.numerals import Numerals
from pypsa_gtsp.io.tables.records import Records, gather
from pypsa_gtsp.io.tables.table import Table

ERCOT_ZONE = "America/Chicago"

_COLUMNS = {
    NAME: "CRR_ID",
    "owner": "AccountHolder",
    "hedge": "HedgeType",
    "side": "BidType",
    "source": "Source",
    "sink": "Sink",
    "start": "StartDate",
    "end": "EndDate",
    "time_of_use": "TimeOfUse",
    "mw": "MW",
    "premium": "ShadowPricePerMWH",
}
_CODES = {
    "hedge": {"OBL": "obligation", "OPT": "option"},
    "side": {"BUY": "buy", "SELL": "sell"},
    "time_of_use": {"PeakWD": "peak_weekday", "PeakWE": "peak_weekend", "Off-peak": "night"},
}


def is_auction_result(header: list[str]) -> bool:
    keys = set(map(key, header))
    return key(_COLUMNS[NAME]) in keys and NAME not in keys


def auction_records(table: Table, words: Vocabulary, known: Known) -> Records:
    """A right is named by its CRR_ID, with "#2" for a second row of the same one."""
    by_key = {split_note(column.header)[0]: column for column in table.columns}
    if missing := [header for header in _COLUMNS.values() if key(header) not in by_key]:
        raise table.error(f"has ERCOT's CRR_ID, but lacks its columns {', '.join(missing)}")
    columns = {field: by_key[key(header)] for field, header in _COLUMNS.items()}
    for field in _COLUMNS:
        if field != "owner":
            table.require_filled(columns[field])
    values = {field: table.names(columns[field]) for field in (NAME, "owner")}
    values |= {field: table.names(columns[field], known(("Bus", "Hub"))) for field in ("source", "sink")}
    for field, codes in _CODES.items():
        written = table.parse(columns[field], partial(choice, options=tuple(codes)))
        values[field] = np.array([codes.get(code) for code in written], dtype=object)
    numerals = Numerals(table, [columns["mw"], columns["premium"]])
    dates = Dates(table, [columns["start"], columns["end"]], WITH_SLASHES)
    for field in ("mw", "premium"):
        values[field] = numerals.column(columns[field], words.units[field])
    for field in ("start", "end"):
        values[field] = table.parse(columns[field], lambda text: dates.time(text).date())
    table.raise_any()
    names = pd.Series(values[NAME])
    repeats = names.groupby(names).cumcount()
    values[NAME] = np.array(
        [f"{name}#{k + 1}" if k else name for name, k in zip(names, repeats, strict=True)], object
    )
    return gather(table, words, values | {"timezone": np.full(len(names), ERCOT_ZONE, dtype=object)})
