"""Read the data of a MATPOWER case file, without running it.

A case is a MATLAB program. Its assignments of arithmetic are worked out here, and so is an `if` on such a
value. Any other statement that could change the data is refused.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from pypsa_gtsp.io.grids.building import LineError
from pypsa_gtsp.io.grids.matpower.columns import FORMAT_1, INDEX_FUNCTIONS
from pypsa_gtsp.io.grids.matpower.expressions import Reader
from pypsa_gtsp.io.grids.matpower.tokens import Token, quoted, statements
from pypsa_gtsp.io.grids.matpower.values import Calculator, Unreadable, Value, matrix

_MOST_NAMES = 1000
_FREE_NUMBERS, _NUMBERS_PER_CHARACTER = 1_000_000, 10
_OPENERS = ("if", "for", "parfor", "while", "switch", "try")
_ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")


def read_script(text: str, needed: Collection[str]) -> dict[str, Value]:
    """Return the case's fields by their dotted names. One that is not `needed` may be Unreadable."""
    return _followed(text, needed, "mpc").fields()


def read_variable(text: str, name: str) -> dict[str, Value]:
    """Return the variable `name` if a script sets it. What a function returns is given that name."""
    script = _followed(text, (), name)
    return {name: script.known[script.outputs[0]]} if script.outputs[0] in script.known else {}


def _followed(text: str, needed: Collection[str], output: str) -> "_Script":
    script = _Script(needed, Calculator(_FREE_NUMBERS + _NUMBERS_PER_CHARACTER * len(text)), output)
    for count, statement in enumerate(statements(text)):
        word = statement[0].text
        if word == "function" and count == 0:
            script.outputs = _outputs(statement)
        elif word == "function" or (word == "return" and script.is_live):
            return script
        else:
            reader = Reader(statement, script.known, script.calculator)
            try:
                script.follow(statement, reader)
            except ValueError as error:
                raise _refusal(statement, reader, error) from None
    if script.blocks:
        raise LineError(script.blocks[-1].start.line, "this block has no end")
    return script


def _outputs(header: list[Token]) -> list[str]:
    texts = [token.text for token in header]
    names = [
        token.text for token in header[1 : texts.index("=") if "=" in texts else 1] if token.kind == "name"
    ]
    if len(names) not in (1, 4, 6):
        raise LineError(header[0].line, f"a case returns one struct, or {', '.join(FORMAT_1)}")
    return names


def _refusal(statement: list[Token], reader: Reader, error: ValueError) -> LineError:
    if isinstance(error, LineError):
        return error
    return LineError(reader.next.line, f"{quoted(statement)} is code, which is never run: {error}")


@dataclass
class _Block:
    start: Token
    is_live: bool
    is_decided: bool


class _Script:
    def __init__(self, needed: Collection[str], calculator: Calculator, output: str) -> None:
        self.needed, self.calculator = needed, calculator
        self.outputs = [output]
        self.known: dict[str, Value] = {}
        self.blocks: list[_Block] = []

    @property
    def is_live(self) -> bool:
        return not self.blocks or self.blocks[-1].is_live

    def fields(self) -> dict[str, Value]:
        if len(self.outputs) > 1:
            named = zip(FORMAT_1, self.outputs, strict=False)
            return {field: self.known[name] for field, name in named if name in self.known} | {"version": "1"}
        prefix = f"{self.outputs[0]}."
        return {
            name.removeprefix(prefix): value for name, value in self.known.items() if name.startswith(prefix)
        }

    def follow(self, statement: list[Token], reader: Reader) -> None:
        if statement[0].text in _ENDS and len(statement) == 1:
            del self.blocks[-1:]
        elif statement[0].text == "if" or (statement[0].text in _OPENERS and not self.is_live):
            self.blocks.append(_Block(statement[0], False, not self.is_live))
            self._choose(reader)
        elif statement[0].text in ("elseif", "else") and self.blocks:
            self._choose(reader)
            if statement[0].text == "else" and len(statement) > 1:
                if statement[1].text in (*_OPENERS, "else", "elseif"):
                    raise ValueError("a block starts on the line of an else")
                self.follow(statement[1:], reader)
        elif self.is_live:
            self._carry_out(statement, reader)

    def _choose(self, reader: Reader) -> None:
        block, word = self.blocks[-1], reader.take(reader.next.text)
        block.is_live = not block.is_decided and (word == "else" or self._holds(matrix(reader.rest())))
        block.is_decided |= block.is_live

    def _holds(self, condition: np.ndarray) -> bool:
        self.calculator.spend(*condition.shape)
        if np.isnan(condition).any():
            raise ValueError("its condition is NaN")
        return bool(condition.size and condition.all())

    def _carry_out(self, statement: list[Token], reader: Reader) -> None:
        texts = [token.text for token in statement]
        if texts == ["define_constants"]:
            for columns in INDEX_FUNCTIONS.values():
                self._number(columns, columns.values())
        elif texts[0] == "[" and texts[-3:-1] == ["]", "="] and texts[-1] in INDEX_FUNCTIONS:
            names, columns = [text for text in texts[1:-3] if text != ","], INDEX_FUNCTIONS[texts[-1]]
            if len(names) > len(columns) or not all(name.isidentifier() or name == "~" for name in names):
                raise ValueError(f"{texts[-1]} gives up to {len(columns)} plain names")
            self._number(names, columns.values())
        elif "=" not in texts or texts[0] in _OPENERS:
            raise ValueError("only assignments and if are evaluated")
        else:
            self._assign(statement, reader)

    def _number(self, names: Collection[str], numbers: Collection[int]) -> None:
        for name, number in zip(names, numbers, strict=False):
            self._set(name, np.array([[number]], float))

    def _assign(self, statement: list[Token], reader: Reader) -> None:
        name = reader.path()
        try:
            if reader.take("("):
                if name not in self.known:
                    raise ValueError(f"{name} is not set above")
                subscripts = reader.subscripts(self.known[name])
                reader.expect("=")
                self.calculator.put(self.known[name], subscripts, reader.rest())
            else:
                reader.expect("=")
                self._set(name, self.calculator.copy(reader.rest()))
        except ValueError as error:
            struct, _, field = name.partition(".")
            if [struct] != self.outputs or not field or field.split(".")[0] in self.needed:
                raise
            self._set(name, Unreadable(str(_refusal(statement, reader, error))))

    def _set(self, name: str, value: Value) -> None:
        self.calculator.spend(len(self.known) // 100)
        for field in [other for other in self.known if other.startswith(f"{name}.")]:
            del self.known[field]
        self.known[name] = np.zeros((0, 0)) if isinstance(value, dict) else value
        if len(self.known) > _MOST_NAMES:
            raise ValueError(f"the file sets more than {_MOST_NAMES} names")
        for field, inner in value.items() if isinstance(value, dict) else ():
            self._set(f"{name}.{field}", inner)
