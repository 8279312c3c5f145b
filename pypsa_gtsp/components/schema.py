"""What a kind of component is: attributes with types, units and defaults, and rules across them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pypsa_gtsp.components.values import Flag, Number, Text, ValueType
from pypsa_gtsp.components.variables import Variables
from pypsa_gtsp.errors import InputError, suggestion


@dataclass(frozen=True)
class Attribute:
    """One attribute of a kind. With no default and not `required`, it may stay unset."""

    name: str
    type: ValueType
    description: str
    unit: str = ""
    default: Any = None
    required: bool = False
    varying: bool = False
    replaced_by: str | None = None
    required_with: str | None = None
    """An amount. Where that is not zero, this attribute has no default."""
    inherited_from: str | None = None
    """An attribute that names other components. Where that is set, this one may stay unset."""
    stored_format: int = 1
    """The first format that has it. A row that leaves it unset keeps the format of its kind."""


@dataclass(frozen=True)
class Components:
    """Components of one kind. Where a row has a series, its static value is NaN."""

    static: pd.DataFrame
    series: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def names(self) -> pd.Index:
        return self.static.index

    def values(self, attribute: str) -> np.ndarray:
        """Return a number by (snapshot, name), with a single snapshot if no row has a series."""
        values = self.static[attribute].to_numpy(float)[np.newaxis]
        if attribute in self.series:
            series = self.series[attribute]
            values = values.repeat(len(series), axis=0)
            values[:, self.names.get_indexer(series.columns)] = series.to_numpy()
        return values


Rule = Callable[[Components], Iterator[tuple[Any, str]]]
"""A rule across attributes. It yields a mask of the rows at fault with what is wrong with them."""

_COMMON = (
    Attribute("owner", Text(), "Name of the owner, for grouping results.", default=""),
    Attribute(
        "active",
        Flag(),
        "Whether it takes part. The results of an inactive component are zero.",
        default=True,
    ),
)


@dataclass(frozen=True)
class Trade:
    """Marks a kind whose rows have a curve of value, a schedule `p` and a `surplus`, and pay the prices."""

    ends: dict[str, float]
    """The attributes that name a bus or hub, and what one MW withdraws at each."""
    payment: str
    """The variable that holds what it pays."""
    is_virtual: bool = False
    """Whether it is only financial. Its rows may leave out an end, and one without a sink sells."""

    @property
    def is_bilateral(self) -> bool:
        """Whether it injects what it withdraws. Any other belongs to the pool."""
        return sum(self.ends.values()) == 0 and not self.is_virtual


@dataclass(frozen=True, eq=False)
class Kind:
    """All that generic code knows of a kind: to check, store, read, settle, report and document it."""

    name: str
    list_name: str
    description: str
    own_attributes: tuple[Attribute, ...]
    rules: tuple[Rule, ...] = ()
    results: Variables = field(default_factory=dict)
    """The variables of its group in a clearing's result, if it has one."""
    labels: tuple[str, ...] = ()
    """The attributes that this group carries along."""
    commands: tuple[str, ...] = ("clear", "relieve", "check", "auction")
    """The commands that have an option for its table."""
    trade: Trade | None = None
    sells_transmission: bool = False
    """Whether its `revenue` comes out of the congestion rent, and uplift makes up its `cost`."""
    placement: tuple[str, ...] = ()
    """What `placement.py` asks of its rows."""
    hands_on: tuple[str, str] | None = None
    """The variable that ends a window, and the attribute from which it starts the next."""
    stored_format: int = 1
    """The first format that has it. An older release refuses the network, and so cannot overlook it."""

    @cached_property
    def attributes(self) -> dict[str, Attribute]:
        return {attribute.name: attribute for attribute in self.own_attributes + _COMMON}

    def attribute(self, name: str) -> Attribute:
        if name not in self.attributes:
            raise InputError(
                f"{self.name} has no attribute {name!r}.{suggestion(name, self.attributes)} "
                f"Its attributes are {', '.join(self.attributes)}."
            )
        return self.attributes[name]

    def frame(self, names: pd.Index, columns: dict[str, list[Any]]) -> pd.DataFrame:
        """Build the static table from canonical values, in which None stands for unset."""
        data = {}
        for name, attribute in self.attributes.items():
            if isinstance(attribute.type, Number):
                data[name] = pd.Series(np.array(columns[name], dtype=float), names)
            else:
                dtype = bool if isinstance(attribute.type, Flag) else object
                data[name] = pd.Series(columns[name], names, dtype=dtype)
        return pd.DataFrame(data, index=names)
