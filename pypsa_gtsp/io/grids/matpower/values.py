"""The values of a case file, and MATLAB's operations on them. ValueError says what cannot be done."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Unreadable:
    """Stands for a field that only running code would give. It is a fault once something needs it."""

    reason: str


# A matrix, a text, the rows of a cell array, or the fields of a struct by their dotted names.
Value = np.ndarray | str | list[list[Any]] | dict[str, Any] | Unreadable
# None stands for a bare colon.
Subscript = np.ndarray | None

CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
CONSTANTS |= {"true": True, "false": False}
_ELEMENTWISE: dict[str, Callable[..., np.ndarray]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan")},
    **{name: getattr(np, f"arc{name[1:]}") for name in ("asin", "acos", "atan")},
    **{"isinf": np.isinf, "isnan": np.isnan, "~": np.logical_not, "!": np.logical_not},
    **{"+": np.positive, "-": np.negative},
}
_OPERATORS: dict[str, Callable[..., np.ndarray]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal},
    **{"~=": np.not_equal, "!=": np.not_equal, "&": np.logical_and, "|": np.logical_or},
    **{"&&": np.logical_and, "||": np.logical_or},
}
FUNCTIONS = {*_ELEMENTWISE, "size", "zeros", "ones", "find", "struct"}


def matrix(value: Value | None) -> np.ndarray:
    if isinstance(value, Unreadable):
        raise ValueError(value.reason)
    if not isinstance(value, np.ndarray):
        raise ValueError("a value that is not a number is used as one")
    return value


def scalar(value: Value | None) -> float:
    if matrix(value).size != 1:
        raise ValueError("a matrix stands where one number is needed")
    return float(matrix(value).item())


def _whole(value: Value | None) -> int:
    if not (number := scalar(value)).is_integer():
        raise ValueError(f"{number:g} is not a whole number")
    return int(number)


class Calculator:
    """Counts the numbers that it is about to make, so that no file can take much time or memory."""

    def __init__(self, most_numbers: int) -> None:
        self._left = most_numbers

    def spend(self, *shape: int) -> None:
        # An empty matrix may still be long.
        if (count := math.prod(max(length, 1) for length in shape)) > self._left:
            raise ValueError("it computes far more numbers than the file holds")
        self._left -= count

    def copy(self, value: Value) -> Value:
        if not isinstance(value, np.ndarray):
            return value
        self.spend(*value.shape)
        return value.copy()

    def operate(self, sign: str, left: Value, right: Value) -> np.ndarray:
        a, b = matrix(left), matrix(right)
        if {"*": a.size != 1 and b.size != 1, "/": b.size != 1, "^": a.size * b.size != 1}.get(sign):
            raise ValueError(f"{sign} between matrices is not evaluated, as .{sign} is")
        if any(
            1 not in lengths and lengths[0] != lengths[1] for lengths in zip(a.shape, b.shape, strict=True)
        ):
            raise ValueError(f"the two sides of {sign} differ in size")
        return self._apply(_OPERATORS[sign.lstrip(".")], a, b)

    def span(self, first: Value, *rest: Value) -> np.ndarray:
        start, step, stop = _whole(first), _whole(rest[0]) if rest[1:] else 1, _whole(rest[-1])
        count = max(0, (stop - start) // step + 1) if step else 0
        self.spend(count)
        return float(start) + float(step) * np.arange(count)[None]

    def call(self, name: str, arguments: list[Any]) -> Value:
        match name, arguments:
            case _, [only] if name in _ELEMENTWISE:
                return self._apply(_ELEMENTWISE[name], matrix(only))
            case "size", [only]:
                return np.array([matrix(only).shape], float)
            case "size", [only, axis] if scalar(axis) in (1, 2):
                return np.array([[matrix(only).shape[_whole(axis) - 1]]], float)
            case "zeros" | "ones", [rows, columns]:
                self.spend(*(shape := (max(0, _whole(rows)), max(0, _whole(columns)))))
                return np.full(shape, float(name == "ones"))
            case "find", [only]:
                self.spend(*matrix(only).shape)
                found = 1.0 + np.flatnonzero(only.T)
                return found[None] if len(only) == 1 else found[:, None]
            case "struct", _ if len(arguments) % 2 == 0 and all(isinstance(k, str) for k in arguments[::2]):
                return dict(zip(arguments[::2], map(self.copy, arguments[1::2]), strict=True))
        raise ValueError(f"{name} is not evaluated with these arguments")

    def join(self, parts: list[Value], axis: int) -> np.ndarray:
        blocks = [block for block in map(matrix, parts) if block.size]
        if len({block.shape[1 - axis] for block in blocks}) > 1:
            raise ValueError("the parts of a matrix differ in size")
        self.spend(sum(block.size for block in blocks))
        return np.concatenate(blocks, axis) if blocks else np.zeros((0, 0))

    def pick(self, source: Value, subscripts: list[Subscript]) -> np.ndarray:
        picked = matrix(source)[self._places(matrix(source), subscripts)]
        if len(subscripts) == 2:
            return picked
        index = subscripts[0]
        if index is None or (matrix(source).size > 1 and matrix(source).shape[1] == 1 and 1 in index.shape):
            return picked[:, None]
        if matrix(source).size > 1 and len(matrix(source)) == 1 and 1 in index.shape:
            return picked[None]
        if index.dtype == bool:
            return picked[None] if len(index) == 1 else picked[:, None]
        return picked.reshape(index.shape, order="F")

    def put(self, target: Value, subscripts: list[Subscript], value: Value) -> None:
        if matrix(target).dtype == bool:
            raise ValueError("a part of a logical matrix is assigned")
        places, new = self._places(matrix(target), subscripts), matrix(value)
        shape = np.broadcast_shapes(*(place.shape for place in places))
        fits = new.size == math.prod(shape) and (len(shape) == 1 or new.squeeze().shape == _squeezed(shape))
        if new.size != 1 and not fits:
            raise ValueError("the two sides of = differ in size")
        matrix(target)[places] = new.item() if new.size == 1 else new.reshape(shape, order="F").copy()

    def _apply(self, function: Callable[..., np.ndarray], *operands: np.ndarray) -> np.ndarray:
        self.spend(*np.broadcast_shapes(*(operand.shape for operand in operands)))
        result = function(*(operand.astype(float) for operand in operands))
        if np.isnan(result).any() and not any(np.isnan(operand).any() for operand in operands):
            raise ValueError("a result is not a real number")
        return result

    def _places(self, source: np.ndarray, subscripts: list[Subscript]) -> tuple[np.ndarray, ...]:
        if len(subscripts) not in (1, 2):
            raise ValueError("a matrix takes one or two subscripts")
        lengths = source.shape if len(subscripts) == 2 else (source.size,)
        positions = [self._positions(*pair) for pair in zip(subscripts, lengths, strict=True)]
        self.spend(*map(len, positions))
        if len(positions) == 2:
            return np.ix_(*positions)
        return np.divmod(positions[0], max(1, len(source)))[::-1]

    def _positions(self, subscript: Subscript, length: int) -> np.ndarray:
        self.spend(length if subscript is None else subscript.size)
        if subscript is None:
            return np.arange(length)
        numbers = 1 + np.flatnonzero(subscript.T) if subscript.dtype == bool else subscript.ravel("F")
        if len(wrong := numbers[~((numbers >= 1) & (numbers <= length) & (numbers % 1 == 0))]):
            raise ValueError(f"the subscript {wrong[0]:g} is not one of 1 to {length}")
        return numbers.astype(int) - 1


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)
