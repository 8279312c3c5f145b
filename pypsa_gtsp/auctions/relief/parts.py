"""The per-transaction formulation: each party's part of the adjustments removes exactly its allocation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pypsa_gtsp.arrays import by_frame
from pypsa_gtsp.auctions.relief.model import OFFER, WAYS, offered
from pypsa_gtsp.auctions.relief.usage import Usage
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.model.overloads import OVERLOAD
from pypsa_gtsp.model.terms import Builder, by_name
from pypsa_gtsp.solve.expressions import expression

REMOVAL = "gtsp-removal"

_MOST_TERMS = 50_000_000
_NOISE = 1e-12


@dataclass(frozen=True, eq=False)
class Removals:
    """The rows (22) of the paper: one for each overloaded limit and each party that flows with it."""

    usage: Usage
    limit: np.ndarray
    """Each row's position in `usage`."""
    party: np.ndarray
    share: np.ndarray

    @classmethod
    def of(cls, usage: Usage) -> Removals:
        shares = usage.shares()
        limit, party = np.nonzero(shares)
        return cls(usage, limit, party, shares[limit, party])


def define_parts(b: Builder, removals: Removals) -> None:
    """Split each adjustment among the parties that have an allocation, each within the offer's range."""
    usage, names = removals.usage, b.system.names(OFFER)
    frames = usage.limits.frame[removals.limit]
    if (terms := 2 * len(frames) * len(names)) > _MOST_TERMS:
        raise InputError(
            f"formulation='per_transaction' would need {terms:,} coefficients: two for each offer and each "
            "allocation. Use formulation='net', or a smaller window."
        )
    burdened = np.zeros((b.system.frames.size, usage.contribution.shape[1]), dtype=bool)
    burdened[frames, removals.party] = True
    burdened = burdened.reshape(*b.system.frames.shape, 1, -1)

    unsplit, labels = [], []
    for way, sign in WAYS.items():
        most = b.array(names, offered(b.market, way)[..., np.newaxis] * burdened, "party")
        part = b.m.add_variables(0 * most, most, name=f"gtsp-{OFFER}-{way}-part", mask=most > 0)
        unsplit.append(sign * b.m[f"gtsp-{OFFER}-{way}"] - sign * part.sum("party"))
        table = part.labels.to_numpy()
        labels.append(table.reshape(-1, *table.shape[-2:])[frames, :, removals.party])
    b.m.add_constraints(unsplit[0] + unsplit[1] == 0, name=f"gtsp-{OFFER}-parts")

    factors = usage.offer_factors[removals.limit]
    factors = np.hstack([sign * factors for sign in WAYS.values()])
    # What stays of an overload at its penalty is not removed, and comes off every allocation alike.
    numbers, unrelieved = pd.Index(range(len(b.market.elements)), dtype=object), np.full(len(frames), -1)
    if OVERLOAD in b.m.variables:
        overloads = by_frame(by_name(numbers, b.m[OVERLOAD].labels, b.system.frames.dims))
        unrelieved = overloads[frames, usage.limits.element[removals.limit]]
    factors = np.c_[
        np.where(np.abs(factors) > _NOISE, factors, 0.0), -usage.direction()[removals.limit] * removals.share
    ]
    change = expression(b.m, np.column_stack([*labels, unrelieved]), factors, "removal")
    allocation = (usage.direction() * usage.overload)[removals.limit] * removals.share
    b.m.add_constraints(change, "=", change.const.copy(data=-allocation), name=REMOVAL)
