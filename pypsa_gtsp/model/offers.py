"""The means to write the variables, rows and costs of one kind of transmission offer."""

from collections.abc import Sequence
from typing import Any

import linopy
import numpy as np

from pypsa_gtsp.market.offers import SITES, Offers
from pypsa_gtsp.model.terms import Builder, Cost, by_name

OfferTerm = tuple[Any, linopy.Variable | np.ndarray]
"""A coefficient that broadcasts to (*frames, name), and a variable or its labels in that shape."""


class OfferBuilder:
    """Writes by (*frames, name) for every offer of a kind. A variable drops out where it lacks the name."""

    def __init__(self, b: Builder, offers: Offers) -> None:
        self._b, self._offers, self._prefix = b, offers, f"gtsp-{offers.kind}-"

    def variable(self, name: str, lower: Any = -np.inf, upper: Any = np.inf) -> linopy.Variable:
        return self._b.variable(self._prefix + name, self._offers.names, lower, upper)

    def binary(self, name: str) -> linopy.Variable:
        """Add a variable for the offers that are discrete. The search for integers starts from zeros."""
        return self._b.binary(self._prefix + name, self._offers.names[self._offers.is_discrete])

    def of_site(self, variables: dict[str, str]) -> np.ndarray:
        """The labels of PyPSA's variables, one for each component, at each offer's site."""
        m, system = self._b.m, self._b.system
        labels = [
            by_name(system.names(c), m[name].labels, system.frames.dims)
            if (name := f"{c}-{variables.get(c)}") in m.variables
            else np.full((*system.frames.shape, len(system.names(c))), -1)
            for c in SITES
        ]
        return np.concatenate(labels, axis=-1)[..., self._offers.site]

    def rows(
        self, name: str, terms: Sequence[OfferTerm], sign: str, bound: Any = 0.0, where: Any = True
    ) -> None:
        terms = [(factor, self._labels(variable)) for factor, variable in terms]
        self._b.rows(self._prefix + name, self._offers.names, terms, sign, bound, where)

    def hourly(self, *terms: OfferTerm) -> list[Cost]:
        """The objective's terms for prices per hour."""
        return [self._b.hourly(self._labels(variable), price) for price, variable in terms]

    def changes(self, state: linopy.Variable, initial: str, changed: linopy.Variable, step: Any) -> Cost:
        """Let `state` move by `step` times `changed` since the snapshot before, and return the cost."""
        offers, system = self._offers, self._b.system
        before = np.where(offers.follows, np.roll(self._labels(state), 1, axis=-2), -1)
        start = offers.before(np.zeros(before.shape), initial)
        for side, sign in {"rise": 1.0, "fall": -1.0}.items():
            terms = [(sign, state), (-sign, before), (-step, changed)]
            self.rows(side, terms, "<=", sign * start, where=offers.change_cost > 0)
        weight = (system.event_weight * system.probability).to_numpy()[..., np.newaxis]
        return Cost(self._labels(changed), offers.change_cost * weight)

    def _labels(self, variable: linopy.Variable | np.ndarray) -> np.ndarray:
        if isinstance(variable, np.ndarray):
            return variable
        return by_name(self._offers.names, variable.labels, self._b.system.frames.dims)
