"""The variables that say whether a unit is on, starts or stops, and the rows in which they stand."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pypsa_gtsp.arrays import lagged
from pypsa_gtsp.market.commitments import Committables
from pypsa_gtsp.model.terms import Builder, by_name


@dataclass(frozen=True, eq=False)
class Operand:
    """By (*frames, unit): a variable's label where it is free, and elsewhere -1 and a constant.

    A row holds a known status as a constant, so that it joins no snapshots.
    """

    labels: np.ndarray
    constant: np.ndarray

    @classmethod
    def free(cls, labels: np.ndarray) -> "Operand":
        return cls(labels, np.zeros(labels.shape))

    def before(self, lag: int = 1, initial: Any = 0.0) -> "Operand":
        return Operand(lagged(self.labels, lag, -1), lagged(self.constant, lag, initial))

    @property
    def may_be_one(self) -> np.ndarray:
        return (self.labels >= 0) | (self.constant > 0)


@dataclass(frozen=True, eq=False)
class Switching:
    b: Builder
    units: Committables
    on: Operand
    start: Operand
    stop: Operand

    @classmethod
    def of(cls, b: Builder, units: Committables) -> "Switching":
        """Add PyPSA's three variables, or narrow those that it has added. Only the status is an integer."""
        on = units.known
        before = lagged(on, 1, units.was_on)
        known = {
            "status": on,
            "start_up": np.select([(on == 0) | (before == 1), before == 0], [0.0, on], np.nan),
            "shut_down": np.select(
                [(on == 1) | (before == 0) | ~units.active, before == 1], [0.0, 1 - on], np.nan
            ),
        }
        operands = []
        for attribute, value in known.items():
            name, lower, upper = (
                f"{units.component}-{attribute}",
                np.nan_to_num(value),
                np.nan_to_num(value, nan=1.0),
            )
            if name in b.m.variables:
                b.narrow(name, units.names, lower, upper)
            else:
                b.variable(name, units.names, lower, upper, integer=attribute == "status")
            labels = by_name(units.names, b.m[name].labels, b.system.frames.dims)
            operands.append(Operand(np.where(np.isnan(value), labels, -1), lower))
        return cls(b, units, *operands)

    def labels(self, attribute: str) -> np.ndarray:
        """Those of a variable of the component, whether or not it is fixed."""
        variable = self.b.m[f"{self.units.component}-{attribute}"]
        return by_name(self.units.names, variable.labels, self.b.system.frames.dims)

    def rows(
        self, name: str, terms: Sequence[tuple[Any, Operand]], sign: str, bound: Any = 0.0, where: Any = True
    ) -> None:
        """Add a row wherever it holds a variable. The factors need to be finite only `where` it applies."""
        where = where & self.units.active
        factors = [np.where(where, factor, 0.0) for factor, _ in terms]
        labels = [
            np.where(factor != 0, each.labels, -1) for factor, (_, each) in zip(factors, terms, strict=True)
        ]
        constant = sum(factor * each.constant for factor, (_, each) in zip(factors, terms, strict=True))
        used = [(factor, own) for factor, own in zip(factors, labels, strict=True) if (own >= 0).any()]
        if used:
            where = np.any([own >= 0 for _, own in used], axis=0)
            self.b.rows(
                f"gtsp-{self.units.component}-{name}", self.units.names, used, sign, bound - constant, where
            )
