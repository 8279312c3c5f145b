"""Find the snapshots that a user asks for."""

from typing import Any

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp.errors import InputError, listing, raise_faults


def snapshot_positions(n: pypsa.Network, snapshots: Any) -> np.ndarray:
    """Return the positions of some of a network's snapshots, in the network's order."""
    if not n.snapshots.is_unique:
        raise InputError(
            f"The network repeats the snapshots {listing(n.snapshots[n.snapshots.duplicated()])}."
        )
    if snapshots is None:
        return np.arange(len(n.snapshots))
    if isinstance(snapshots, slice):
        return _between(n.snapshots, snapshots)
    is_one = not pd.api.types.is_list_like(snapshots) or (n.has_periods and isinstance(snapshots, tuple))
    wanted = (
        snapshots if isinstance(snapshots, pd.Index) else pd.Index([snapshots] if is_one else list(snapshots))
    )
    positions = n.snapshots.get_indexer(wanted) if len(wanted) else np.array([], dtype=int)
    faults = [] if len(wanted) else ["snapshots is empty."]
    if (positions < 0).any():
        faults.append(f"The network has no snapshots {listing(wanted[positions < 0])}.")
    elif wanted.has_duplicates:
        faults.append(f"snapshots repeats {listing(wanted[wanted.duplicated()])}.")
    raise_faults(faults)
    return np.sort(positions)


def _between(snapshots: pd.Index, ends: slice) -> np.ndarray:
    """Both ends count, as in `.loc`. A day or a month stands for all its snapshots, and so does a period."""
    labels = snapshots.get_level_values(0)
    first, last = (
        "the first" if ends.start is None else ends.start,
        "the last" if ends.stop is None else ends.stop,
    )
    words = f"from {first} to {last}"
    try:
        own = (ends.start, ends.stop)
        start, stop = (float(end) if end is not None and labels.dtype.kind in "iuf" else end for end in own)
        if labels.dtype.kind not in "iufM" and not {start, stop} <= {None, *labels}:
            raise KeyError
        positions = np.arange(len(labels))[labels.slice_indexer(start, stop, ends.step)]
    except (KeyError, TypeError, ValueError):
        raise InputError(f"The snapshots {words} cannot be found. The first is {labels[0]}.") from None
    if not len(positions):
        raise InputError(f"There are no snapshots {words}. They run from {labels[0]} to {labels[-1]}.")
    return np.sort(positions)
