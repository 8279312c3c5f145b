"""Match the columns of a table to the attributes of a kind."""

import re
from dataclasses import dataclass
from functools import cached_property

from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.components.schema import Kind
from pypsa_gtsp.components.values import Asset, Blocks, Branch, Choice, Members, Moment, Number, Weights
from pypsa_gtsp.errors import suggestion, warn
from pypsa_gtsp.io.tables.class_words import is_class_word
from pypsa_gtsp.io.tables.headers import (
    is_date_format,
    is_remark,
    is_unit,
    key,
    split_note,
    split_unit,
    wrong_unit,
)
from pypsa_gtsp.io.tables.numerals import is_number
from pypsa_gtsp.io.tables.table import Column, Table
from pypsa_gtsp.io.tables.terms import is_period

# Columns that are no attribute. With the last three, a component takes several rows.
NAME, COMPONENT, MEMBER, WEIGHT, BLOCK = "name", "component", "member", "weight", "block"
# One of a contingency's generators, as MEMBER is one of its branches.
GENERATOR = "generator"
MOST_NUMBERED_BLOCKS = 99

_LEAVE_OUT = "To leave a column out, start its header with #."
_SYNONYMS = {
    NAME: ("id",),
    "source": ("from", "from bus", "from node", "source bus", "source node"),
    "sink": ("to", "to bus", "to node", "sink bus", "sink node"),
    "bus": ("node",),
    "unit": ("generator", "resource"),
    "mw": ("quantity", "volume", "limit"),
    "start": ("start date",),
    "end": ("end date",),
    "hedge": ("hedge type",),
    "side": ("buy/sell", "trade type", "award type"),
    "time_of_use": ("tou", "class type", "class", "peak type"),
    "price": ("bid price", "offer price"),
    WEIGHT: ("coefficient", "factor", "share"),
    BLOCK: ("step", "segment"),
}
_BOUND_WORD = re.compile(r"begin\w*|effective|delivery|expir\w+|maturity|until|through|thru|stop")
_SIDE_HEADER = re.compile("side|direction|buy|sell|bought|sold|purchase|sale")
_SIDE_CELL = re.compile("buy(er)?|sell(er)?|bid|offer|ask|bought|sold|purchased?|sale|long|short")
_CALENDAR_WORD = re.compile("(class|peak|tou|shape|month|period|term|season|quarter|year|strip|tenor)s?")


@dataclass(frozen=True)
class Vocabulary:
    """The columns that a table of one kind may have, all taken from its schema."""

    kind: Kind

    def attribute_of(self, value_type: type) -> str | None:
        attributes = self.kind.attributes.items()
        return next((name for name, a in attributes if isinstance(a.type, value_type)), None)

    @cached_property
    def units(self) -> dict[str, str]:
        """The unit of each column of numbers."""
        units = {name: a.unit for name, a in self.kind.attributes.items() if isinstance(a.type, Number)}
        if self.attribute_of(Blocks):
            numbers = range(1, MOST_NUMBERED_BLOCKS + 1)
            units |= {f"{part} {k}": units[part] for k in numbers for part in ("mw", "price")} | {BLOCK: ""}
        return units | ({WEIGHT: ""} if self.attribute_of(Weights) else {})

    @cached_property
    def fields(self) -> dict[str, str]:
        """What each known header stands for, by its key."""
        kind, fields = self.kind, [NAME, *self.kind.attributes, *self.units]
        words = {kind.name + suffix: NAME for suffix in ("", " name", " id")}
        types = [attribute.type for attribute in kind.attributes.values()]
        for members in [each.key for each in types if isinstance(each, Weights | Members)]:
            types.append(members)
            if members.targets == ("Generator",):
                words |= dict.fromkeys((GENERATOR, "unit"), GENERATOR)
                continue
            nouns = ("branch",) if isinstance(members, Branch) else ("bus", "node")
            words |= dict.fromkeys((MEMBER, *nouns), MEMBER)
        if any(isinstance(each, Asset) for each in types):
            fields.append(COMPONENT)
        words |= {word: field for field in fields for word in _SYNONYMS.get(field, ())}
        return {key(word): field for word, field in (words | {field: field for field in fields}).items()}

    def field(self, header: str) -> tuple[str, str] | None:
        """Return what a header stands for, and the unit or note that follows it."""
        found = None if header.startswith("#") else split_unit(header, self.fields)
        return found and (self.fields[found[0]], found[1])

    def check_note(self, field: str, note: str) -> str | None:
        """Return what is wrong with the unit or note of a column."""
        # The weights of buses are normalised, so percentages do no harm. Those of branches would.
        scaled = note == "%" and COMPONENT in self.fields
        if field in self.units and (scaled or not is_unit(note, self.units[field])):
            return wrong_unit(note, self.units[field])
        attribute = self.kind.attributes.get(field)
        if attribute and isinstance(attribute.type, Moment) and not is_date_format(note):
            return f"its note {note!r} is not understood. A time zone belongs in the column timezone"
        return None

    def match(self, table: Table) -> dict[str, int]:
        """Return the position of each field. A column that may have been meant for one is a fault."""
        positions: dict[str, int] = {}
        others = []
        # An attribute's own name goes before a synonym, so that `id` beside `name` is just another column.
        for column in sorted(table.columns, key=lambda column: key(column.header) != NAME):
            field, note = self.field(column.header) or (None, "")
            if field is None or (field == NAME and NAME in positions and key(column.header) != NAME):
                others.append(column)
            elif field in positions:
                first = table.at(positions[field]).label
                table.faults.append(f"{table.place(column=column)}: gives {field}, and so does {first}.")
            else:
                positions[field] = column.position
                if fault := self.check_note(field, note):
                    table.faults.append(f"{table.place(column=column)}: {fault}.")
        if MEMBER in positions and WEIGHT not in positions and "weights" in positions:
            positions[WEIGHT] = positions.pop("weights")
        if others and others[0].position == 0 and not others[0].header and others[0].filled.any():
            positions.setdefault(NAME, others.pop(0).position)  # the index of a DataFrame
        self._judge(table, [column for column in others if column.filled.any()], positions)
        if NAME not in positions:
            table.faults.append(f"{table.source}: has no column 'name'.")
        table.raise_any()
        return positions

    def _choices(self, attribute: str) -> set[str]:
        value_type = self.kind.attributes[attribute].type
        return set(map(key, value_type.options)) if isinstance(value_type, Choice) else set()

    def _judge(self, table: Table, others: list[Column], positions: dict[str, int]) -> None:
        attributes = self.kind.attributes
        absent = [name for name in attributes if name not in positions]
        foreign = {key(name) for kind in KINDS.values() for name in kind.attributes} - set(self.fields)
        lacks_numbers = any(attributes[name].varying for name in absent)
        ignored = []
        for column in others:
            name = split_note(column.header)[0]
            if is_remark(column.header):
                continue
            if not column.header:
                table.fault(column.filled, column, "has a value, but the column has no header")
                continue
            words = _words(column.header)
            if "time_of_use" in attributes and _may_be_calendar(column, words, absent):
                table.faults.append(
                    f"{table.place(column=column)}: looks like a time-of-use class or a term, which would "
                    f"affect payoffs. "
                    f"Give those as time_of_use, start and end. {_LEAVE_OUT}"
                )
                continue
            if "side" in attributes and refuse_side(table, column, has_side="side" in positions):
                continue
            within = [known for known in absent if known in words]
            cells = {key(text) for text in column.texts() if text}
            within += [known for known in absent if cells & self._choices(known)]
            hint = suggestion(within[0] if within else name, absent)
            numeric = all(is_number(text) for text in column.texts() if text)
            if hint or name in foreign or (numeric and lacks_numbers):
                table.faults.append(
                    f"{table.place(column=column)}: {self.kind.name} has no such attribute.{hint} Its "
                    f"attributes are {', '.join(attributes)}. {_LEAVE_OUT}"
                )
            else:
                ignored.append(repr(column.header))
        if ignored and not table.faults:
            message = f"{table.source}: {self.kind.name} has no attribute {', '.join(ignored)}; not read."
            warn(message)


def refuse_side(table: Table, column: Column, has_side: bool) -> bool:
    """Note a fault, and return True, if a column that is not read may tell purchases from sales."""
    cells = {key(text) for text in column.texts() if text}
    sides = set(filter(_SIDE_CELL.fullmatch, cells))
    if is_remark(column.header) or not cells:
        return False
    if has_side:
        is_side = cells == sides
    else:
        by_header = key(column.header) == "bs" or any(map(_SIDE_HEADER.fullmatch, _words(column.header)))
        is_side = bool(sides) or cells <= {"b", "s"} or by_header
    if is_side:
        advice = "Another column gives the side" if has_side else "Name it side, and write buy or sell"
        table.faults.append(
            f"{table.place(column)}: looks like a side (buy or sell), which would set the sign of the "
            f"payoff. "
            f"{advice}. {_LEAVE_OUT}"
        )
    return is_side


def _words(header: str) -> set[str]:
    return {key(word) for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", header)}


def _may_be_calendar(column: Column, words: set[str], absent: list[str]) -> bool:
    texts = [text for text in column.texts() if text]
    return (
        any(map(_CALENDAR_WORD.fullmatch, words))
        or ("time_of_use" in absent and any(map(is_class_word, texts)))
        or (not {"start", "end"}.isdisjoint(absent) and any(map(_BOUND_WORD.fullmatch, words)))
        or ({"start", "end"} <= set(absent) and all(map(is_period, texts)))
    )
