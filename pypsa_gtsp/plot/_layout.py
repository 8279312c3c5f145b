"""Places for buses that have no coordinates."""

import networkx as nx
import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import shortest_path

_LANDMARKS = 50
# Kamada and Kawai's layout takes time and memory by the square of this.
_MOST_TO_REFINE = 700


def graph_layout(count: int, ends: np.ndarray) -> np.ndarray:
    """Return (x, y) by bus, so that distances follow the number of branches between buses."""
    if count < 3:
        return np.column_stack([np.arange(count), np.zeros(count)])
    graph = sp.csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(count, count))
    refine = count <= _MOST_TO_REFINE
    landmarks = np.arange(count) if refine else np.linspace(0, count - 1, _LANDMARKS, dtype=int)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=landmarks)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    # Classical scaling: the two main axes of the centred squared distances.
    squares = hops**2 - (hops**2).mean(axis=0)
    _, sizes, axes = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    places = axes[:2].T * np.sqrt(sizes[:2] / 2) + np.random.default_rng(0).normal(0, 1e-3, (count, 2))
    if not refine:
        return places
    distances = {bus: dict(enumerate(row)) for bus, row in enumerate(hops)}
    return np.array(
        list(nx.kamada_kawai_layout(nx.empty_graph(count), distances, dict(enumerate(places))).values())
    )
