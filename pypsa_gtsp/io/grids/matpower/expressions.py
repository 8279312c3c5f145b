"""Work out the arithmetic of a case file, by MATLAB's rules of precedence and spacing."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from pypsa_gtsp.io.grids.building import LineError
from pypsa_gtsp.io.grids.matpower.tokens import Token, table_rows
from pypsa_gtsp.io.grids.matpower.values import CONSTANTS, FUNCTIONS, Calculator, Subscript, Value, matrix

MOST_DEPTH = 40
_LOOSEST_FIRST = ("||", "&&", "|", "&", "< <= > >= == ~= !=", ":", "+ -", "* / .* ./")
_BINDING = {sign: level for level, signs in enumerate(_LOOSEST_FIRST) for sign in signs.split()}
_PREFIXES = ("+", "-", "~", "!")


class Reader:
    """Reads one statement from left to right."""

    def __init__(self, tokens: list[Token], known: Mapping[str, Value], calculator: Calculator) -> None:
        self._tokens = [*tokens, *[Token("stop", "", tokens[-1].line, False)] * 2]
        self._known, self._calculator = known, calculator
        self._at = self._depth = 0
        # Between [ ] a gap parts two elements. Between ( ), `end` is the last position.
        self._in_row, self._last = False, None

    @property
    def next(self) -> Token:
        return self._tokens[self._at]

    def take(self, *texts: str) -> str:
        """Move past the next token and return its text, if it is one of these."""
        if (text := self.next.text) not in texts:
            return ""
        self._at += 1
        return text

    def expect(self, text: str) -> None:
        if not self.take(text):
            raise self._unexpected()

    def path(self) -> str:
        """Read a name with its fields, such as mpc.if.map."""
        names: list[str] = []
        while not names or self.take("."):
            if self.next.kind != "name":
                raise self._unexpected()
            names.append(self.take(self.next.text))
        return ".".join(names)

    def rest(self) -> Value:
        value = self._expression()
        if self.next.kind != "stop":
            raise self._unexpected()
        return value

    def subscripts(self, source: Value) -> list[Subscript]:
        """Read up to the closing bracket."""
        shape = matrix(source).shape
        lasts = iter(shape if self._has_comma() else [matrix(source).size])
        found: list[Subscript] = []
        while not found or self.take(","):
            with self._nested(False, next(lasts, 1)):
                is_all = self.next.text == ":" and self._tokens[self._at + 1].text in (",", ")")
                found.append(None if is_all and self.take(":") else matrix(self._expression()))
        self.expect(")")
        return found

    def _has_comma(self) -> bool:
        depth = 0
        for at in range(self._at, len(self._tokens)):
            text = self._tokens[at].text
            depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
            if depth < 0 or (depth == 0 and text == ","):
                return depth == 0
        return False

    def _unexpected(self) -> ValueError:
        return ValueError(
            f"{self.next.text[:20]!r} is not expected" if self.next.text else "it ends too soon"
        )

    @contextmanager
    def _nested(self, in_row: bool, last: Any) -> Iterator[None]:
        if self._depth >= MOST_DEPTH:
            raise ValueError(f"it is nested more than {MOST_DEPTH} deep")
        outer = self._depth, self._in_row, self._last
        self._depth, self._in_row, self._last = self._depth + 1, in_row, last
        yield
        self._depth, self._in_row, self._last = outer

    def _expression(self, level: int = 0) -> Value:
        value = self._signed()
        while _BINDING.get(self.next.text, -1) >= level and not self._starts_element():
            sign = self.take(self.next.text)
            with self._nested(self._in_row, self._last):
                right = [self._expression(_BINDING[sign] + 1)]
                if sign == ":" and self.take(":"):
                    right.append(self._expression(_BINDING[sign] + 1))
            calculator = self._calculator
            value = calculator.span(value, *right) if sign == ":" else calculator.operate(sign, value, *right)
        return value

    def _starts_element(self) -> bool:
        """[1 -2] has two elements, but [1 - 2] and [1-2] have one."""
        is_sign = self.next.text in ("+", "-") and not self._tokens[self._at + 1].after_gap
        return self._in_row and self.next.after_gap and (is_sign or self.next.text == "(")

    def _signed(self, is_exponent: bool = False) -> Value:
        if sign := self.take(*_PREFIXES):
            with self._nested(self._in_row, self._last):
                return self._calculator.call(sign, [self._signed(is_exponent)])
        value = self._operand()
        while not is_exponent and (sign := self.take("^", ".^", "'", ".'")):
            value = (
                matrix(value).T if "'" in sign else self._calculator.operate(sign, value, self._signed(True))
            )
        return value

    def _operand(self) -> Value:
        token = self.next
        if token.kind == "name":
            return self._named()
        if token.kind in ("sign", "stop") and token.text not in ("(", "[", "{"):
            raise self._unexpected()
        self._at += 1
        if token.kind == "number":
            return np.array([[float(token.text)]])
        if token.kind == "text":
            return token.text[1:-1].replace("''", "'")
        if token.kind == "table":
            return _table(token)
        with self._nested(token.text != "(", self._last):
            if token.text == "{":
                return self._rows("}")
            if token.text == "[":
                return self._calculator.join([self._calculator.join(row, 1) for row in self._rows("]")], 0)
            value = self._expression()
        self.expect(")")
        return value

    def _rows(self, closing: str) -> list[list[Value]]:
        rows: list[list[Value]] = [[]]
        is_parted = True
        while not self.take(closing):
            if mark := self.take(",", ";", "\n"):
                rows += [] if mark == "," else [[]]
            elif is_parted or self.next.after_gap:
                rows[-1].append(self._expression())
            else:
                raise self._unexpected()
            is_parted = bool(mark)
        return [row for row in rows if row]

    def _named(self) -> Value:
        name = self.path()
        is_called = self.next.text == "(" and not self._starts_element() and self.take("(")
        if name in self._known:
            value = self._known[name]
            return self._calculator.pick(value, self.subscripts(value)) if is_called else value
        if name in FUNCTIONS:
            arguments: list[Value] = []
            with self._nested(False, self._last):
                while is_called and not self.take(")"):
                    if arguments:
                        self.expect(",")
                    arguments.append(self._expression())
            return self._calculator.call(name, arguments)
        if not is_called and name == "end" and self._last is not None:
            return np.array([[self._last]], float)
        if not is_called and name in CONSTANTS:
            return np.array([[CONSTANTS[name]]])
        raise ValueError(f"{name} is neither set above nor plain arithmetic")


def _table(token: Token) -> np.ndarray:
    rows: list[list[str]] = []
    for line, cells in table_rows(token):
        if rows and len(cells) != len(rows[0]):
            raise LineError(line, f"a table has a row of {len(cells)} values after rows of {len(rows[0])}")
        rows.append(cells)
    return np.array(rows, dtype=float).reshape(len(rows), len(rows[0]) if rows else 0)
