"""The duals of global constraints, in the form in which a result's attributes hold them."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pypsa_gtsp.arrays import pick
from pypsa_gtsp.model.matrices import Matrices
from pypsa_gtsp.model.participants import GLOBAL_ROWS

GlobalPrices = Mapping[str, Mapping[str, Sequence[float]]]
"""By scenario, which is "" for rows that have none, and then by constraint. They are free of probability."""


def global_prices(matrices: Matrices, duals: np.ndarray) -> GlobalPrices:
    prices: dict[str, dict[str, list[float]]] = {}
    for scenario, name, rows, probability in _rows(matrices):
        prices.setdefault(scenario, {})[name] = (pick(duals, rows) / (probability or np.inf) + 0.0).tolist()
    return prices


def global_duals(matrices: Matrices, prices: GlobalPrices) -> np.ndarray | None:
    """One for each row of the model, or None if some global constraint has no price."""
    duals = np.zeros(len(matrices.program.row_lower) + 1)
    for scenario, name, rows, probability in _rows(matrices):
        if len(own := prices.get(scenario, {}).get(name, ())) != len(rows):
            return None
        duals[rows] = np.multiply(own, probability)
    return duals[:-1]


def _rows(matrices: Matrices) -> Iterator[tuple[str, str, np.ndarray, float]]:
    for name, constraint in matrices.m.constraints.items():
        if re.fullmatch(GLOBAL_ROWS, name):
            labels = constraint.labels
            if "scenario" not in labels.dims:
                yield "", name, matrices.rows_of(labels.to_numpy().ravel()), 1.0
                continue
            for scenario in labels.indexes["scenario"]:
                rows = matrices.rows_of(labels.sel(scenario=scenario).to_numpy().ravel())
                yield (
                    str(scenario),
                    name,
                    rows,
                    float(matrices.system.frames.probability.sel(scenario=scenario)),
                )
