"""The tables of a RAW or RAWX file."""

import io
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pypsa_gtsp.errors import listing
from pypsa_gtsp.io.grids.building import read_grid_text
from pypsa_gtsp.io.grids.psse.names import equipment_name
from pypsa_gtsp.io.grids.psse.sections import TABLES, Record, Sections, require_whole_case, split_raw

# Settings of PSS/E's solvers, the parts of tables that are known, and another name of `iatransfer`.
_OTHER_RAWX_TABLES = (
    *("caseid", "gauss", "newton", "adjust", "tysl", "solver", "rating"),
    *("ntermdcconv", "ntermdcbus", "ntermdclink", "subnode", "subswd", "subterm", "iatrans"),
)
# powerio mends the ratings of switches within a substation, and apostrophes in names.
_HARMLESS_CHANGES = ("subswd", "apostrophe")


@dataclass(frozen=True)
class RawCase:
    grid: dict[str, Any]
    """powerio's tables, with impedances on the system's base and ratios per unit of the buses' voltages."""
    tables: dict[str, list[Record]]
    """The file's own records, for what powerio leaves out."""

    def records(self, table: str) -> list[Record]:
        return self.tables.get(table, [])

    def named(self, parsed: str, records: list[Record], identifier: str) -> Iterator[Record]:
        """Yield the rows of one of powerio's tables, each with its `record` in the file and its `name`."""
        rows = [row.get("value", row) for row in self.grid[parsed]]
        if len(rows) != len(records):
            raise ValueError(f"has {len(records)} records of {parsed}, but powerio read {len(rows)}")
        for row, record in zip(rows, records, strict=True):
            stated = [abs(number(record, key)) for key in ("ibus", "jbus", "kbus") if number(record, key)]
            buses = [row[key] for key in ("bus", "from", "to") if key in row]
            buses = buses or [winding["bus"] for winding in row["windings"]]
            name = equipment_name(buses, record.get(identifier, 1))
            if stated != buses:
                raise ValueError(f"powerio read the {parsed} out of their order, at {name}")
            yield row | {"name": name, "record": record}


def read_case(path: Path) -> RawCase:
    try:
        import powerio
    except ImportError:
        raise ValueError("a PSS/E file needs powerio: pip install 'pypsa-gtsp[psse]'") from None
    text = read_grid_text(path)
    is_rawx = path.suffix.lower() == ".rawx" or text.lstrip().startswith("{")
    sections = _split_rawx(text) if is_rawx else split_raw(text)
    try:
        module = powerio.parse(
            io.StringIO(sections.text), format="psse-rawx" if is_rawx else "psse", name=path.stem
        )
    except powerio.PowerIOError as error:
        raise ValueError(str(error).split("read error: ")[-1]) from None
    for note in module.diagnostics:
        if ".VALUE_" in note.code and not any(topic in note.message for topic in _HARMLESS_CHANGES):
            raise ValueError(f"powerio cannot take a value as it stands: {note.message}")
    case = RawCase(json.loads(powerio.serialize(module).text or "")["value"]["data"], sections.tables)
    for table, parsed in (("bus", "buses"), ("twotermdc", "hvdc")):
        if (held := len(case.records(table))) != len(case.grid[parsed]):
            raise ValueError(f"has {held} records of {parsed}, but powerio read {len(case.grid[parsed])}")
    return case


def number(record: Record, name: str, default: float = 0.0) -> float:
    try:
        return float(record.get(name, default))
    except (TypeError, ValueError):
        raise ValueError(f"{name.upper()} is {record[name]!r}, which is not a number") from None


def _split_rawx(text: str) -> Sections:
    try:
        tables = {name.lower(): _records(table) for name, table in json.loads(text)["network"].items()}
    except (KeyError, TypeError, AttributeError, RecursionError):
        raise ValueError("is not a RAWX file: it has no network of tables with fields and data") from None
    except json.JSONDecodeError as error:
        raise ValueError(f"is not valid JSON: {error}") from None
    if unknown := [name for name in tables if tables[name] and name not in (*TABLES, *_OTHER_RAWX_TABLES)]:
        raise ValueError(f"the tables {listing(unknown)} cannot be represented")
    for record in tables.get("caseid", []):
        require_whole_case(record.get("ic"))
    return Sections(text, tables)


def _records(table: dict[str, Any]) -> list[Record]:
    data = table.get("data") or []
    return [
        {name.lower(): value for name, value in zip(table["fields"], row, strict=False) if value is not None}
        for row in (data if not data or isinstance(data[0], list) else [data])
    ]
