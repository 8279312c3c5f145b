"""Numbers as people write them: with either decimal mark, thousands separators, signs and units."""

import copy
import math
import re
import unicodedata
from collections.abc import Iterable
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pypsa_gtsp.errors import InputError
from pypsa_gtsp.io.tables.headers import CURRENCY, is_unit, wrong_unit
from pypsa_gtsp.io.tables.table import STORED_NUMBER, Column, Table

_OTHER_MARK = {".": ",", ",": "."}
_PARTS = re.compile(
    rf"(?P<sign>[-+]?)\s*(?P<currency>{CURRENCY})?\s*(?P<inner>[-+]?)"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]*[0-9])?[.,]?)(?P<exponent>e[-+]?[0-9]+)?"
    r"(?P<after>-?)\s*(?P<unit>\D*)",
    re.IGNORECASE,
)
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}([{other}' ])\d{{3}}(?:\1\d{{3}})*|[1-9]\d?(?:,\d\d)+,\d{{3}})"
        rf"(?:[{mark}]\d*)?"
    )
    for mark, other in _OTHER_MARK.items()
}
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_INFINITE = re.compile(r"[-+]?(?:inf|infinity|∞)", re.IGNORECASE)
_MISSING = ("nan", "na", "n/a", "n/e", "#n/a", "null", "none", "-")
# What Arrow converts in bulk: whole or stored numbers, and plain decimals.
_WHOLE = rf"^-?\d+$|^-?\d+(\.\d+)?(e-\d+)?{STORED_NUMBER}$"
_DECIMAL = r"^-?\d+[{}]\d+$"
_LIKE_THOUSANDS = r"^-?[1-9]\d{0,2}[.,]\d{3}$"


class Numerals:
    """Reads the numbers of one table. Its decimal mark is the one that its numbers prove."""

    def __init__(self, table: Table, columns: Iterable[Column]) -> None:
        self._table = table
        self._mark = table.dialect.decimal or _proven_mark(table, columns)

    def noting_in(self, table: Table) -> "Numerals":
        """The same reader, whose faults go to another table."""
        other = copy.copy(self)
        other._table = table
        return other

    def column(self, column: Column, unit: str, gaps: bool = False) -> np.ndarray:
        """Return floats by row, NaN where empty. With `gaps`, a cell such as "n/a" counts as empty."""
        cells = pa.array(column.cells)
        plain = _matches(cells, _WHOLE + (f"|{_DECIMAL.format(self._mark)}" if self._mark else ""))
        values = np.full(len(cells), np.nan)
        texts = pc.replace_substring(pc.utf8_rtrim(cells.filter(plain), STORED_NUMBER), ",", ".")
        values[plain] = texts.cast(pa.float64()).to_numpy()
        if len(rest := np.flatnonzero(~plain)):
            parse = partial(self.number, unit=unit, gaps=gaps)
            values[rest] = self._table.parse_cells(column, parse, rest)[rest].astype(float)
        return values[column.codes]

    def number(self, text: str, unit: str, gaps: bool = False) -> float:
        if gaps and text.lower() in _MISSING:
            return math.nan
        readings, written = _readings(text)
        if not readings or (written and not re.search(rf"(?i)w|%|{CURRENCY}", written)):
            raise ValueError("is not a number")
        if not is_unit(written, unit):
            raise ValueError(wrong_unit(written, unit))
        if self._mark and self._mark not in readings:
            raise ValueError(f"is not a number with the decimal mark {self._mark!r}")
        if not self._mark and len(set(readings.values())) > 1:
            raise ValueError(
                "may have a decimal mark or a thousands separator. "
                "Name the decimal mark with decimal='.' or decimal=',' (--decimal)"
            )
        value = readings[self._mark or next(iter(readings))]
        return value / 100 if written == "%" else value


def is_number(text: str) -> bool:
    readings, unit = _readings(text)
    return bool(readings) and not re.search(r"(?i)[a-z]", re.sub(rf"(?i){CURRENCY}|mwh?", "", unit))


def _readings(text: str) -> tuple[dict[str, float], str]:
    """Return the value under each decimal mark that fits, and the unit written beside it."""
    text = unicodedata.normalize("NFKC", text.replace("²", "^")).translate(_SIGNS).strip()
    if _INFINITE.fullmatch(text):
        return dict.fromkeys(_OTHER_MARK, -math.inf if text[0] == "-" else math.inf), ""
    if re.fullmatch(rf"(?i){CURRENCY}\s*-|-\s*{CURRENCY}", text):  # how accountants write zero
        return dict.fromkeys(_OTHER_MARK, 0.0), ""
    bracketed = re.fullmatch(rf"(?i)({CURRENCY}?)\s*\((.*)\)", text)
    parts = _PARTS.fullmatch("".join(bracketed.groups()) if bracketed else text)
    if not parts:
        return {}, ""
    signs = parts["sign"] + parts["inner"] + parts["after"] + "-" * bool(bracketed)
    readings = {
        mark: float(signs + re.sub(rf"[^\d{mark}]", "", parts["digits"]).replace(",", ".") + exponent)
        for mark, pattern in _DIGITS.items()
        for exponent in [parts["exponent"] or ""]
        if len(signs) < 2
        and pattern.fullmatch(parts["digits"])
        and parts["digits"].count(mark) < 2
        and not (exponent and _OTHER_MARK[mark] in parts["digits"])
    }
    return readings, (parts["currency"] or "") + parts["unit"]


def _proven_mark(table: Table, columns: Iterable[Column]) -> str | None:
    proofs: dict[str, tuple[Column, int]] = {}
    for column in columns:
        cells = pa.array(column.cells)
        settled = _matches(cells, _WHOLE) | _matches(cells, _LIKE_THOUSANDS)
        for mark in _OTHER_MARK:
            if (proving := _matches(cells, _DECIMAL.format(mark)) & ~settled).any():
                proofs.setdefault(mark, (column, int(proving.argmax())))
            settled |= proving
        for code in np.flatnonzero(~settled):
            if len(readings := _readings(cells[code].as_py())[0]) == 1:
                proofs.setdefault(next(iter(readings)), (column, int(code)))
    if len(proofs) > 1:
        point, comma = (
            f"{column.cells[code]!r} in row {table.rows[column.codes == code][0]}, {column.label}"
            for column, code in (proofs["."], proofs[","])
        )
        raise InputError(f"{table.source}: mixes decimal points ({point}) and decimal commas ({comma}).")
    # Programs that write decimal commas separate cells by something else.
    return next(iter(proofs), "." if table.comma_separated else None)


def _matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return np.array(pc.match_substring_regex(cells, pattern))
