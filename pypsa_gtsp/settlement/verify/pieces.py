"""PyPSA's piecewise curves of cost and efficiency."""

from collections.abc import Iterator

import numpy as np

from pypsa_gtsp.market import System


def breakpoints(
    system: System, component: str, attribute: str
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """For each asset that has a curve: its position, and the two columns of its breakpoints."""
    curves, names = system.n.c[component].piecewise.get(attribute), system.names(component)
    if curves is None or curves.empty:
        return
    for name in curves.columns.unique(0).intersection(names):
        points = curves[name].dropna()
        if len(points):
            x = points.drop(columns=attribute).iloc[:, 0]
            yield names.get_loc(name), x.to_numpy(float), points[attribute].to_numpy(float)


def area_under(at: np.ndarray, ends: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """From the first breakpoint on. Each step holds up to its own breakpoint."""
    return np.interp(at, ends, np.r_[0.0, np.cumsum(np.diff(ends) * steps[1:])])
