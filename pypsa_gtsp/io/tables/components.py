"""Read a table of components, alone or into a network."""

from dataclasses import replace

import pandas as pd
import pypsa

from pypsa_gtsp.components import editing, storage
from pypsa_gtsp.components.kinds import kind_named
from pypsa_gtsp.components.kinds.rights import FTR
from pypsa_gtsp.components.parsing import parse_rows
from pypsa_gtsp.components.references import Directory
from pypsa_gtsp.io.tables.attributes import Vocabulary
from pypsa_gtsp.io.tables.awards import award_layout, award_records, is_award_footer
from pypsa_gtsp.io.tables.cells import Known
from pypsa_gtsp.io.tables.finding import Sought, find_table
from pypsa_gtsp.io.tables.headers import key
from pypsa_gtsp.io.tables.records import LocatedFaults, Records, plain_records
from pypsa_gtsp.io.tables.series import SeriesFiles, SeriesReader
from pypsa_gtsp.io.tables.table import Dialect
from pypsa_gtsp.io.tables.terms import Term
from pypsa_gtsp.io.tables.text import FilePath


def read_table(
    kind: str,
    path: FilePath,
    *,
    market: str | None = None,
    term: Term | None = None,
    sheet: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a table of components, with no network.

    Parameters
    ----------
    kind
        "Transaction", "FTR" or another kind. For "FTR", the auction results of ERCOT, PJM,
        ISO-NE and NYISO are read too.
    path
        A CSV, TSV or xlsx file, or a zip that holds one.
    market
        "ercot", "pjm", "miso", "caiso", "spp", "isone" or "nyiso". Time-of-use classes such as "Off-peak" are
        read as that market defines them, and rows without a `timezone` get the market's time zone.
    term
        The term of rights without dates, such as "2024-02" or "2024-06-01/2025-05-31".
    sheet
        The sheet to read, if a workbook has several that could hold the table.
    day_first
        True if 01/02/2024 means 1 February. It is needed only if the file's dates leave the order unclear.
    decimal
        The decimal mark, "." or ",". It is needed only if the file's numbers leave it unclear.
    encoding
        The encoding of a text file that is not in Unicode or Windows-1252.

    Returns
    -------
    pandas.DataFrame
        Every attribute by name, with defaults filled in, as `n.gtsp.table` gives them.

    Raises
    ------
    InputError
        The message gives the file, and the row, column and cause of each problem.
    """
    return read_rows(kind, path, Dialect(sheet, day_first, decimal, encoding, market, term))


def read_rows(kind: str, path: FilePath, dialect: Dialect) -> pd.DataFrame:
    words = Vocabulary(kind_named(kind))
    records = _records(words, path, dialect, lambda targets: ())
    faults = LocatedFaults(words.kind, records)
    rows = parse_rows(words.kind, records.given, faults)
    faults.raise_any()
    return rows.static


def read_components(
    n: pypsa.Network, kind_name: str, path: FilePath, series: SeriesFiles | None, dialect: Dialect
) -> None:
    kind, directory = kind_named(kind_name), Directory(n)
    words, scenarios = Vocabulary(kind), storage.scenarios(n)
    records = _records(
        words, path, dialect, lambda targets: {name for each in targets for name in directory.names(each)}
    )
    names = records.given.names
    found = SeriesReader(words, names, n.snapshots, scenarios).read(series or (), dialect)
    given = {
        scenario: replace(
            records.given,
            series={key: pd.DataFrame(values, n.snapshots) for key, values in found[scenario].items()},
        )
        for scenario in scenarios
    }
    faults = LocatedFaults(kind, records)
    editing.note_taken(names, storage.stored_names(n, kind), faults)
    rows = {scenario: editing.valid_rows(kind, given[scenario], directory, faults) for scenario in scenarios}
    if len(names):
        editing.store(n, kind, rows, directory)


def _records(words: Vocabulary, path: FilePath, dialect: Dialect, known: Known) -> Records:
    kind = words.kind

    def is_published(header: list[str]) -> bool:
        layout = award_layout(header) if kind is FTR else None
        return layout is not None and not layout.lacking(header)

    def score(header: list[str]) -> float:
        if is_published(header):
            return len(header)
        fields = {field[0] for cell in header if (field := words.field(cell))}
        is_series = "snapshot" in map(key, header)
        return 0 if is_series or len(fields) + (not header[0]) < 2 else len(fields)

    description = f"'name' and attributes of {kind.name} ({', '.join(kind.attributes)})"
    titles = kind.name, kind.list_name
    sought = Sought(description, score, titles, is_published=is_published, is_footer=is_award_footer)
    table = find_table(path, sought, dialect)
    if kind is FTR and (layout := award_layout(table.header)):
        return award_records(table, layout, words, known)
    return plain_records(table, words, known)
