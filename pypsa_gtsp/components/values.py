"""The types of attribute values. Each turns what a user gives into one canonical form."""

import datetime as dt
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from pypsa_gtsp.errors import suggestion

BRANCH_COMPONENTS = ("Line", "Transformer", "Link")
_QUALIFIERS = (*BRANCH_COMPONENTS, "Flowgate", "Generator", "StorageUnit", "Store", "Load", "Process", "Bid")

IS_A_GENERATOR = "is a Generator. To lose it, name it in the generators of a Contingency"

BranchName = str | tuple[str, str]


class ValueType:
    """A type of value. `parse` raises ValueError with the end of a sentence about the value."""

    label: ClassVar[str]

    def parse(self, value: Any) -> Any:
        raise NotImplementedError

    def is_one_value(self, value: Any) -> bool:
        """Whether `value` is a single value, and not a list with one for each component."""
        return not pd.api.types.is_list_like(value)

    def to_json(self, value: Any) -> Any:
        """Return a canonical value as JSON data that `parse` reads back."""
        return value


@dataclass(frozen=True)
class Number(ValueType):
    label = "number"
    lowest: float = -math.inf
    highest: float = math.inf
    may_be_infinite: bool = False
    reason: str = ""

    def allows(self, value: Any) -> Any:
        """Whether a float, or each of an array, is a valid value."""
        in_range = (value >= self.lowest) & (value <= self.highest) & (value > -math.inf)
        return in_range & ((value < math.inf) | self.may_be_infinite)

    def parse(self, value: Any) -> float:
        try:
            number = math.nan if isinstance(value, bool | np.bool_) else float(value)
        except (TypeError, ValueError):
            number = math.nan
        if self.allows(number):
            return number
        if math.isnan(number):
            raise ValueError("is not a number")
        if math.isinf(number):
            raise ValueError("is not finite")
        raise ValueError(self.reason)


NUMBER = Number()
AMOUNT = Number(lowest=0, reason="is negative")
LIMIT = Number(lowest=0, may_be_infinite=True, reason="is negative")


class ZeroOrOne(Number):
    """A flag that may vary."""

    def allows(self, value: Any) -> Any:
        return (value == 0) | (value == 1)

    def parse(self, value: Any) -> float:
        return super().parse(int(value) if isinstance(value, bool | np.bool_) else value)


class OnOffOrFree(ZeroOrOne):
    """A status, in which NaN leaves the choice open."""

    def allows(self, value: Any) -> Any:
        return super().allows(value) | np.isnan(value)

    def parse(self, value: Any) -> float:
        return math.nan if pd.isna(value) is True else ZeroOrOne(reason=self.reason).parse(value)


class Flag(ValueType):
    label = "flag"

    def parse(self, value: Any) -> bool:
        if isinstance(value, bool | np.bool_ | int | np.integer | float) and value in (0, 1):
            return bool(value)
        raise ValueError("is neither True nor False")


class Text(ValueType):
    label = "text"

    def parse(self, value: Any) -> str:
        if isinstance(value, str):
            return str(value)
        if isinstance(value, int | np.integer | float) and not isinstance(value, bool) and value % 1 == 0:
            return str(int(value))
        raise ValueError("is not a name")


@dataclass(frozen=True)
class Choice(ValueType):
    label = "choice"
    options: tuple[str, ...]

    def parse(self, value: Any) -> str:
        if isinstance(value, str) and value in self.options:
            return str(value)
        hint = suggestion(value, self.options)
        raise ValueError(f"is not one of {', '.join(self.options)}" + (f".{hint}" if hint else ""))


@dataclass(frozen=True)
class Reference(Text):
    """The name of a bus or a market component: of any one of `targets`."""

    label = "name"
    targets: tuple[str, ...]
    needs_grid_bus: bool = False


@dataclass(frozen=True)
class Asset(ValueType):
    """The name of one of `targets`, or (component, name) where the name alone is ambiguous."""

    targets: tuple[str, ...]

    def is_one_value(self, value: Any) -> bool:
        return super().is_one_value(value) or _is_qualified(value)

    def parse(self, value: Any) -> BranchName:
        if not isinstance(value, tuple | list):
            return Text().parse(value)
        if len(value) != 2 or value[0] not in self.targets:
            raise ValueError(f"is not a name or a pair of {' or '.join(self.targets)} and a name")
        return str(value[0]), Text().parse(value[1])


@dataclass(frozen=True)
class Branch(Asset):
    label = "branch"
    targets: tuple[str, ...] = BRANCH_COMPONENTS

    def parse(self, value: Any) -> BranchName:
        if isinstance(value, tuple | list) and len(value) == 2 and value[0] == "Generator":
            raise ValueError(IS_A_GENERATOR)
        return super().parse(value)


class Unit(Asset):
    """A participant in the pool, such as a generator."""

    label = "unit"


def _is_qualified(value: Any) -> bool:
    """Whether `value` is a pair such as ("Transformer", "2")."""
    return isinstance(value, tuple) and len(value) == 2 and value[0] in _QUALIFIERS


@dataclass(frozen=True)
class Weights(ValueType):
    """A mapping from buses or branches to numbers, not all of them zero."""

    label = "mapping"
    key: Reference | Branch
    weight: Number

    def is_one_value(self, value: Any) -> bool:
        if isinstance(value, pd.Series):
            return pd.api.types.is_numeric_dtype(value)
        return isinstance(value, Mapping) or super().is_one_value(value)

    def parse(self, value: Any) -> dict[Any, float]:
        pairs = list(value.items()) if isinstance(value, Mapping | pd.Series) else _pairs(value)
        if pairs is None:
            raise ValueError("is not a mapping from names to numbers")
        weights = {_part(self.key, "key", key): _part(self.weight, "weight", w) for key, w in pairs}
        if len(weights) < len(pairs):
            raise ValueError("names a member twice")
        if not any(weights.values()):
            raise ValueError("has no member with a weight other than 0")
        return weights

    def to_json(self, value: dict[Any, float]) -> Any:
        return list(value.items())


@dataclass(frozen=True)
class Members(ValueType):
    """A list of distinct names."""

    label = "list"
    key: Reference | Branch
    may_be_empty: bool = False
    """Whether an empty list leaves the attribute unset. Otherwise it is a fault."""

    def is_one_value(self, value: Any) -> bool:
        return self.key.is_one_value(value) or (self.may_be_empty and isinstance(value, list) and not value)

    def parse(self, value: Any) -> list[Any] | None:
        members = [
            _part(self.key, "member", each) for each in ([value] if self.key.is_one_value(value) else value)
        ]
        if not members and not self.may_be_empty:
            raise ValueError("is empty")
        if len(set(members)) < len(members):
            raise ValueError("names a member twice")
        return members or None


@dataclass(frozen=True)
class PairPart:
    """One of the two numbers of a pair."""

    name: str
    number: Number
    unit: str = ""
    must: Literal["rise", "not fall"] | None = None
    """What it must do from one pair to the next."""


@dataclass(frozen=True)
class Pairs(ValueType):
    """A list of pairs of numbers, with at least one."""

    label = "pairs"
    first: PairPart
    second: PairPart

    def is_one_value(self, value: Any) -> bool:
        pairs = None if isinstance(value, pd.Series) else _pairs(value)
        return super().is_one_value(value) or (pairs is not None and all(np.isscalar(x) for x, _ in pairs))

    def parse(self, value: Any) -> list[tuple[float, float]]:
        first, second = self.first, self.second
        if not (given := _pairs(value)):
            raise ValueError(f"is not a list of ({first.name}, {second.name}) pairs")
        pairs = [(_part(first.number, first.name, x), _part(second.number, second.name, y)) for x, y in given]
        for part, steps in zip((first, second), np.diff(pairs, axis=0).T, strict=True):
            if part.must and (steps <= 0 if part.must == "rise" else steps < 0).any():
                raise ValueError(f"is out of order: the {part.name} must {part.must} from pair to pair")
        return pairs


@dataclass(frozen=True)
class Blocks(Pairs):
    """A step curve: (mw, price) pairs whose prices never rise."""

    label = "blocks"
    first: PairPart = PairPart("mw", AMOUNT, "MW")
    second: PairPart = PairPart("price", NUMBER, "currency/MWh")
    may_sell: bool = False
    """Whether a row may be a seller, whose prices rise. Its kind then checks their order."""

    def parse(self, value: Any) -> list[tuple[float, float]]:
        blocks = super().parse(value)
        if not self.may_sell and (np.diff([price for _, price in blocks]) > 0).any():
            raise ValueError("is not concave: the prices of blocks must not rise")
        return blocks


class Moment(ValueType):
    """A date or a time, kept as ISO text. A timestamp at midnight without a zone is a date."""

    label = "time"

    def parse(self, value: Any) -> str:
        is_text = isinstance(value, str)
        if is_text and not re.match(r"\d{4}-\d\d-\d\d($|[ T]\d)", value):
            raise ValueError("is not a date written as YYYY-MM-DD, with or without a time")
        if not is_text and not isinstance(value, dt.date | np.datetime64):
            raise ValueError("is not a date")
        try:
            stamp = pd.Timestamp(value)
        except ValueError:
            stamp = pd.NaT
        if stamp is pd.NaT:
            raise ValueError("is not a valid date")
        is_date = self.is_date(value) if is_text else stamp.tz is None and stamp == stamp.floor("D")
        return stamp.date().isoformat() if is_date else stamp.isoformat()

    @staticmethod
    def is_date(text: str) -> bool:
        return len(text) == len("YYYY-MM-DD")

    @classmethod
    def last(cls, text: str) -> pd.Timestamp:
        """The last instant of a canonical value: a date means the whole day."""
        return pd.Timestamp(f"{text}T23:59:59.999999" if cls.is_date(text) else text)


class TimeZone(ValueType):
    label = "time zone"

    def parse(self, value: Any) -> str:
        try:
            return ZoneInfo(str(value)).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError("is not a time zone such as 'America/New_York'") from None


def as_list(value: Any) -> list[Any]:
    """Take one value or several."""
    return list(value) if pd.api.types.is_list_like(value) else [value]


def _pairs(value: Any) -> list[tuple[Any, ...]] | None:
    """Return `value` as a list of pairs, or None if it is something else."""
    if not pd.api.types.is_list_like(value) or isinstance(value, Mapping):
        return None
    items: Iterable[Any] = value.to_numpy() if isinstance(value, pd.DataFrame) else value
    pairs = [tuple(item) if pd.api.types.is_list_like(item) else () for item in items]
    return pairs if all(len(pair) == 2 for pair in pairs) else None


def _part(value_type: ValueType, what: str, value: Any) -> Any:
    try:
        return value_type.parse(value)
    except ValueError as error:
        raise ValueError(f"has the {what} {value!r}, which {error}") from None
