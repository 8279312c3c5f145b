"""Turn the rows of a table into components, of which some take several rows or numbered columns."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pypsa_gtsp.components.parsing import Faults, Given
from pypsa_gtsp.components.schema import Kind
from pypsa_gtsp.components.values import Asset, Blocks, Members, Reference, Weights
from pypsa_gtsp.io.tables.attributes import BLOCK, COMPONENT, GENERATOR, MEMBER, NAME, WEIGHT, Vocabulary
from pypsa_gtsp.io.tables.cells import Cells, Known, choice
from pypsa_gtsp.io.tables.headers import key
from pypsa_gtsp.io.tables.margins import TOTALS
from pypsa_gtsp.io.tables.table import Table
from pypsa_gtsp.io.tables.terms import term_days

Values = dict[str, np.ndarray]


@dataclass(frozen=True)
class Records:
    """Components that have yet to be checked, and where each stands."""

    table: Table
    given: Given
    rows: dict[str, list[int]]


class LocatedFaults(Faults):
    """The faults that the schemas find, with their file and rows."""

    def __init__(self, kind: Kind, records: Records) -> None:
        super().__init__(kind)
        self._records = records

    def raise_any(self) -> None:
        table = self._records.table
        for fault, names in self._names.items():
            rows = [row for name in names for row in self._records.rows[name]]
            table.fault(np.isin(table.rows, rows), None, self._message(fault, names))
        table.raise_any()


def plain_records(table: Table, words: Vocabulary, known: Known) -> Records:
    positions = words.match(table)
    table = _without_margins(table, positions, words)
    columns = {field: table.at(position) for field, position in positions.items()}
    types = {name: attribute.type for name, attribute in words.kind.attributes.items()}
    for several in [each for each in types.values() if isinstance(each, Weights | Members)]:
        types.setdefault(MEMBER, several.key)
    if isinstance(generators := types.get("generators"), Members):
        types[GENERATOR] = generators.key
    cells = Cells(table, columns, words, known)
    values = {field: cells.read(field, types.get(field)) for field in columns if field != COMPONENT}
    for field, pointer in types.items():
        if isinstance(pointer, Asset) and field in values and COMPONENT in columns:
            components = table.parse(columns[COMPONENT], partial(choice, options=pointer.targets))
            pairs = zip(components, values[field], strict=True)
            values[field] = np.fromiter((pair if all(pair) else pair[1] for pair in pairs), object)
    if (MEMBER in values) != (WEIGHT in values) and (WEIGHT in values or not words.attribute_of(Members)):
        raise table.error("a row for each member needs a column of members and one of their weights")
    table.require_filled(columns[NAME])
    table.raise_any()
    return gather(table, words, values | _stated_calendar(table, words, values))


def _stated_calendar(table: Table, words: Vocabulary, values: Values) -> Values:
    """Give the zone and the term that the user states to the rows that have none and inherit none."""
    attributes, dialect = words.kind.attributes, table.dialect
    stated: list[dict[str, str]] = []
    if dialect.zone and "timezone" in attributes:
        stated.append({"timezone": dialect.zone})
    if dialect.term is not None and "time_of_use" in attributes:
        stated.append(dict(zip(("start", "end"), map(str, term_days(dialect.term)), strict=True)))
    unset = np.full(len(table.rows), None)
    filled: Values = {}
    for group in stated:
        own = [*group, *(attributes[field].inherited_from or field for field in group)]
        is_open = np.all([pd.isna(values.get(field, unset)) for field in own], axis=0)
        filled |= {field: np.where(is_open, text, values.get(field, unset)) for field, text in group.items()}
    return filled


def gather(table: Table, words: Vocabulary, values: Values) -> Records:
    """Make one component of the rows that share a name."""
    groups: dict[str, list[int]] = defaultdict(list)
    for row, name in enumerate(values[NAME]):
        groups[name].append(row)
    blocks, weights = words.attribute_of(Blocks), words.attribute_of(Weights)
    numbered = sorted({int(field.split()[1]) for field in values if " " in field})
    faults: dict[str, list[int]] = defaultdict(list)
    records = []
    for name, rows in groups.items():
        lists = {field: column[rows].tolist() for field, column in values.items()}
        found: dict[str | None, list[tuple[Any, ...]]] = {}
        has_weights = any(weight is not None for weight in lists.get(WEIGHT, ()))
        if lists.keys() & {MEMBER, GENERATOR} and not has_weights and words.attribute_of(Members):
            for field, listed in ((MEMBER, str(words.attribute_of(Members))), (GENERATOR, "generators")):
                if field in lists:
                    lists.setdefault(listed, []).append([each for each in lists[field] if each] or None)
        elif any(value is not None for field in (MEMBER, WEIGHT) for value in lists.get(field, ())):
            found[weights] = list(zip(lists[MEMBER], lists[WEIGHT], strict=True))
        elif any(number is not None for number in lists.get(BLOCK, ())):
            if None in lists[BLOCK] or len(set(lists[BLOCK])) < len(rows):
                faults[f"each block of {name!r} needs a number of its own"] += rows
                continue
            parts = [lists.pop(part, [None] * len(rows)) for part in ("mw", "price")]
            found[blocks] = [(parts[0][k], parts[1][k]) for k in np.argsort(lists[BLOCK])]
        elif len(rows) > 1:
            advice = " If the rows are its blocks, number them in a column 'block'." if blocks else ""
            faults[f"duplicate name {name!r}.{advice}"] += rows
            continue
        elif numbered:
            pairs = [tuple(lists.get(f"{part} {k}", [None])[0] for part in ("mw", "price")) for k in numbered]
            found[blocks] = [pair for pair in pairs if pair != (None, None)]
        for attribute, pairs in found.items():
            if any(None in pair for pair in pairs):
                faults[f"one of the {attribute} of {name!r} lacks one of its two values"] += rows
            lists.setdefault(str(attribute), []).append(pairs or None)
        record = {}
        for attribute in lists.keys() & words.kind.attributes.keys():
            stated = [value for value in lists[attribute] if value is not None]
            if any(value != stated[0] for value in stated):
                faults[f"{name!r} has more than one value of {attribute}"] += rows
            record[attribute] = stated[0] if stated else None
        records.append(record)
    if MEMBER in values or BLOCK in values:
        for names in _lookalikes(groups):
            cause = f"{' and '.join(map(repr, names))} look like one name. Make them equal, or more distinct"
            faults[cause] += [row for name in names for row in groups[name]]
    for cause, rows in faults.items():
        table.fault(np.isin(np.arange(len(table.rows)), rows), None, cause)
    table.raise_any()
    columns = {name: [record.get(name) for record in records] for name in words.kind.attributes}
    given = Given(pd.Index(list(groups), name="name", dtype=object), columns, {})
    return Records(table, given, {name: table.rows[rows].tolist() for name, rows in groups.items()})


def _lookalikes(names: Iterable[str]) -> list[list[str]]:
    """A slip in one row's name would split a component in two."""
    alike = defaultdict(list)
    for name in names:
        alike[" ".join(unicodedata.normalize("NFKC", name).casefold().rstrip(".").split())].append(name)
    return [group for group in alike.values() if len(group) > 1]


def _without_margins(table: Table, positions: dict[str, int], words: Vocabulary) -> Table:
    """Leave out a row of units below the header, and a row of totals at the end."""
    keep = np.ones(len(table.rows), dtype=bool)
    if not len(keep):
        return table
    first, last = ({field: row[at] for field, at in positions.items()} for row in map(table.row, (0, -1)))
    notes = {field: text.strip("()[]") for field, text in first.items()}
    if notes[NAME] in ("", "-") and not any(words.check_note(*note) for note in notes.items()):
        keep[0] = any(text not in ("", "-") for field, text in notes.items() if field not in words.units)
    pointing = Reference | Asset | Weights | Members
    places = [
        MEMBER,
        GENERATOR,
        *(name for name, a in words.kind.attributes.items() if isinstance(a.type, pointing)),
    ]
    if key(last[NAME]) in TOTALS and not any(last.get(field) for field in places):
        keep[-1] = False
    return table.only(keep)
