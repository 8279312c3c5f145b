"""Read cells as values of the schemas' types."""

import ast
import datetime as dt
import re
from collections.abc import Callable, Container
from functools import partial
from typing import Any

import numpy as np

from pypsa_gtsp.components.hour_classes import TimeOfUse
from pypsa_gtsp.components.values import (
    Asset,
    Choice,
    Flag,
    Members,
    Moment,
    Pairs,
    Reference,
    ValueType,
    Weights,
)
from pypsa_gtsp.io.tables.attributes import Vocabulary
from pypsa_gtsp.io.tables.class_words import read_class
from pypsa_gtsp.io.tables.dates import Dates
from pypsa_gtsp.io.tables.headers import key
from pypsa_gtsp.io.tables.names import name_reader
from pypsa_gtsp.io.tables.numerals import Numerals
from pypsa_gtsp.io.tables.table import Column, Table

Known = Callable[[tuple[str, ...]], Container[str]]
"""The names that exist of some types of component."""

_YES = ("true", "yes", "y", "t", "on", "1", "1.0", "1,0", "wahr", "ja", "vrai", "oui")
_NO = ("false", "no", "n", "f", "off", "0", "0.0", "0,0", "falsch", "nein", "faux", "non")
_OTHER_WORDS = {"obl": "obligation", "opt": "option", "bid": "buy", "offer": "sell"}


def flag(text: str) -> bool:
    if text.lower() not in _YES + _NO:
        raise ValueError("is neither yes nor no")
    return text.lower() in _YES


def choice(text: str, options: tuple[str, ...]) -> str:
    words = key(text), _OTHER_WORDS.get(key(text))
    return Choice(options).parse(next((option for option in options if key(option) in words), text))


class Cells:
    """The columns of a table of components, each as a value by row: None where it is empty."""

    def __init__(self, table: Table, columns: dict[str, Column], words: Vocabulary, known: Known) -> None:
        self._table, self._columns, self._words, self._known = table, columns, words, known
        self._numerals = Numerals(table, [columns[name] for name in columns if name in words.units])
        attributes = words.kind.attributes
        dated = [name for name in columns if name in attributes and isinstance(attributes[name].type, Moment)]
        self._dates = Dates(table, [columns[name] for name in dated])

    def read(self, field: str, value_type: ValueType | None) -> np.ndarray:
        table, column = self._table, self._columns[field]
        if field in self._words.units:
            numbers = self._numerals.column(column, self._words.units[field])
            return np.where(np.isnan(numbers), np.array(None), numbers)
        match value_type:
            case Flag():
                return table.parse(column, flag)
            case TimeOfUse():
                return table.parse(column, partial(read_class, operator=table.dialect.operator))
            case Choice(options=options):
                return table.parse(column, partial(choice, options=options))
            case Moment():
                return self._moments(column)
            case Pairs():
                return table.parse(column, partial(self._number_pairs, value_type))
            case Weights(key=members):
                return table.parse(column, partial(self._weights, self._pointer(members, [])))
            case Members(key=members):
                return table.parse(column, partial(_members, self._pointer(members, [])))
            case Reference() | Asset():
                return table.parse(column, self._pointer(value_type, column.texts()))
        return table.names(column)

    def _pointer(self, pointer: Reference | Asset, neighbours: list[str]) -> Callable[[str], Any]:
        name = name_reader(neighbours, self._known(pointer.targets))
        pair = re.compile(rf"""[(\[]\s*['"]({"|".join(pointer.targets)})['"],\s*['"](.*)['"]\s*[)\]]""")

        def read(text: str) -> Any:
            qualified = pair.fullmatch(text) if isinstance(pointer, Asset) else None
            return qualified.groups() if qualified else name(text)

        return read

    def _moments(self, column: Column) -> np.ndarray:
        moments = self._table.parse_cells(column, self._dates.moment)
        times = [moment for moment in moments if isinstance(moment, dt.datetime)]
        # Databases and spreadsheets write a column of dates with a time of 0:00.
        are_dates = all(time.timetz() == dt.time() for time in times) and not any(
            re.search(r"\dT\d|24:00", text) for text in column.texts()
        )
        texts = [moment and moment.isoformat()[: 10 if are_dates else None] for moment in moments]
        return np.array(texts, dtype=object)[column.codes]

    def _number_pairs(self, kind: Pairs, text: str) -> Any:
        if text[0] in "[(":
            return _literal(text)
        number = self._numerals.number
        pairs = _pairs(text, "100 @ 30; 50 @ 20")
        return [(number(x, kind.first.unit), number(y, kind.second.unit)) for x, y in pairs]

    def _weights(self, member: Callable[[str], Any], text: str) -> Any:
        if text[0] in "[{":
            return _literal(text)
        pairs = _pairs(text, "north: 0.6; south: 0.4")
        return [(member(name), self._numerals.number(weight, "")) for name, weight in pairs]


def _members(member: Callable[[str], Any], text: str) -> Any:
    return (
        _literal(text)
        if text[0] == "["
        else [member(part.strip()) for part in re.split(r"[;|\n]|,\s+|\s\+\s", text) if part.strip()]
    )


def _pairs(text: str, example: str) -> list[tuple[str, str]]:
    parts = [part.strip() for part in re.split(r"[;|\n]|,\s+", text) if part.strip()]
    pairs = [re.fullmatch(r"(.+?)\s*[:=@]\s*([^:=@]+)", part) for part in parts]
    # "a:1,b:2" would otherwise be the one member "a:1,b".
    if not all(pairs) or re.search(r"[:=@]\s*[-\d.]+,\S*[:=@]", text):
        raise ValueError(f"is not a list such as {example!r}")
    return [(pair[1], pair[2]) for pair in pairs if pair]


def _literal(text: str) -> Any:
    """Read a value as pandas writes it. A mapping becomes pairs, so that a repeated key shows."""
    try:
        tree = ast.parse(text, mode="eval").body
        if isinstance(tree, ast.Dict):
            pairs = zip(tree.keys, tree.values, strict=True)
            return [(ast.literal_eval(name or ""), ast.literal_eval(value)) for name, value in pairs]
        return ast.literal_eval(tree)
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise ValueError("is not a list or mapping of plain names and numbers") from None
