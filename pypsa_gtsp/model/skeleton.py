"""What the models of successive windows mostly share: their labels, their matrix and its rows' signs."""

from collections.abc import Iterable
from typing import Any

import linopy
import numpy as np
import scipy.sparse as sp

from pypsa_gtsp import _internals
from pypsa_gtsp.arrays import compact
from pypsa_gtsp.solve import tuning


class Skeleton:
    def __init__(self, m: linopy.Model, source: Any) -> None:
        """`source` is linopy's `m.matrices`."""
        self.matrix = sp.csr_array((0, len(source.vlabels)) if source.A is None else source.A)
        self.column_labels, self.row_labels = source.vlabels, source.clabels
        self.has_no_lower, self.has_no_upper = source.sense == "<", source.sense == ">"
        self.column_of = _positions(source.vlabels, (each.range[1] for _, each in m.variables.items()))
        self.row_of = _positions(source.clabels, (rows.range[1] for _, rows in m.constraints.items()))


class MatrixCache:
    """Takes models apart. Comparing one's terms with the last one's is far quicker than making its matrix."""

    def __init__(self) -> None:
        self._last: tuple[list[np.ndarray], Skeleton] | None = None

    def export(self, m: linopy.Model) -> tuple[Skeleton, Any, np.ndarray]:
        """As `exported`, for an unscaled model that was written directly, whose terms nothing edits."""
        terms, last = _terms_of(m), self._last
        if (
            last
            and "model_reuse" in tuning.SHORTCUTS
            and len(terms) == len(last[0])
            and all(map(np.array_equal, terms, last[0]))
        ):
            return last[1], _internals.columns_alone(m), _right_sides(m, last[1])
        self._last = last = None
        skeleton, columns, right_sides = exported(m)
        self._last = terms, skeleton
        return skeleton, columns, right_sides


def exported(m: linopy.Model) -> tuple[Skeleton, Any, np.ndarray]:
    """Return a model's skeleton, its columns' vectors under linopy's names, and its rows' right sides."""
    source = m.matrices
    return Skeleton(m, source), source, source.b


def _terms_of(m: linopy.Model) -> list[np.ndarray]:
    terms = [variable.labels.to_numpy() for _, variable in m.variables.items()]
    for _, rows in m.constraints.items():
        terms += [np.array(rows.range), rows.labels.to_numpy(), rows.vars.to_numpy()]
        terms += [compact(rows.coeffs.to_numpy()), compact(rows.sign.to_numpy())]
    return terms


def _right_sides(m: linopy.Model, skeleton: Skeleton) -> np.ndarray:
    by_label = np.empty(len(skeleton.row_of))
    for _, rows in m.constraints.items():
        by_label[rows.labels.to_numpy().ravel()] = rows.rhs.to_numpy().ravel()
    return by_label[skeleton.row_labels]


def _positions(labels: np.ndarray, ends: Iterable[int]) -> np.ndarray:
    """Map labels to positions. The extra last entry sends the label -1 to -1."""
    positions = np.full(max(ends, default=0) + 1, -1)
    positions[labels] = np.arange(len(labels))
    return positions
