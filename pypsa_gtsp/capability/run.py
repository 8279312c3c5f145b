"""Find the transfer capability in each frame, and label it."""

import hashlib
import json
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp.arrays import name_coordinate, pieces
from pypsa_gtsp.capability.base import BaseFlows
from pypsa_gtsp.capability.ends import Ends, is_one_end
from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.clearing.record import SECURITY_ATTRIBUTES, option_attributes
from pypsa_gtsp.components.variables import POWER, attributes
from pypsa_gtsp.errors import InputError, require_choice
from pypsa_gtsp.explanations.factors import GridState
from pypsa_gtsp.grid import group_frames
from pypsa_gtsp.market import Market
from pypsa_gtsp.security import INTACT, Monitor
from pypsa_gtsp.security.transfers import Capabilities, Transfers
from pypsa_gtsp.settlement.alignment import cleared_snapshots
from pypsa_gtsp.settlement.constraints import KEYS
from pypsa_gtsp.settlement.tree import is_a_clearing
from pypsa_gtsp.settlement.words import in_words_of_market

VARIABLES = {
    "mw": (POWER, "most that can be added from source to sink"),
    "constraint": ("1", "limit that sets it"),
    "shift_factor": ("1", "flow on that limit from bus0 to bus1, per MW from source to sink"),
}

_SECURITY = ("outages", "outage_rating", "monitored", "skip_unsupported", "min_kv", "penalty")
_NUMBERS_AT_A_TIME = 10_000_000
_BALANCED = 1e-9


def transfer_capability(
    n: pypsa.Network,
    source: Any,
    sink: Any,
    base: xr.DataTree | None,
    threshold: float,
    snapshots: Any,
    security: Mapping[str, Any],
) -> xr.Dataset:
    for option in security:
        require_choice("An option of transfer_capability", option, _SECURITY)
    if isinstance(threshold, bool) or not isinstance(threshold, Real) or not 0 <= float(threshold) <= 1:
        raise InputError(f"threshold is {threshold!r}, but must be a share from 0 to 1: 0.03 is 3 %.")
    if not is_one_end(sink):
        raise InputError("sink must be one bus, hub or zone. To spread it over several buses, add a Hub.")
    if base is not None and not is_a_clearing(base):
        raise InputError("base must be None, or the result of a clearing.")
    if base is not None and snapshots is None:
        snapshots = cleared_snapshots(n, base["buses"].lmp, "base")
    options = Options.parse(snapshots=snapshots, **security)
    market = options.market_of(n)
    sources, sinks = Ends.of(market, "source", source), Ends.of(market, "sink", sink)
    flows = BaseFlows.none(market) if base is None else BaseFlows.of(market, base)
    found = _labelled(market, options, _capabilities(market, sources, sinks, flows, float(threshold)))
    recorded = option_attributes(market, options)
    attrs = {"kind": "transfer_capability", "threshold": float(threshold)} | {
        k: recorded[k] for k in SECURITY_ATTRIBUTES
    }
    found = found.assign_coords(source=name_coordinate(sources.labels), sink=sinks.labels[0])
    if is_one_end(source):
        return found.isel(source=0).assign_attrs(attrs)
    has_buses = sources.labels.isin(market.system.buses).any()
    return found.assign_attrs(attrs | ({"grid": _grid_to_draw(market)} if has_buses else {}))


def _capabilities(
    market: Market, sources: Ends, sink: Ends, base: BaseFlows, threshold: float
) -> Capabilities:
    """By (frame, source)."""
    count, ratings = len(sources.labels), base.ratings
    found = Capabilities.unlimited((market.system.frames.size, count))

    def loading_in(frame: int) -> bytes:
        sizes = (each[:, frame] for each in (ratings.intact, ratings.emergency, ratings.margin))
        return hashlib.sha256(b"".join(each.tobytes() for each in (base.flows[frame], *sizes))).digest()

    for state in GridState.of(Monitor.of(market), base.is_open):
        for _, own in group_frames((sources.key_in(frame), sink.key_in(frame)) for frame in state.frames):
            frames = state.frames[own]
            alike = [frames[each] for _, each in group_frames(map(loading_in, frames))]
            for some in pieces(count, max(market.members.shape), _NUMBERS_AT_A_TIME):
                injections = sources.shares(frames[0], some) - sink.shares(frames[0])
                crosses = np.abs(state.topology.island_sums @ injections.T).max(axis=0) > _BALANCED
                transfers = Transfers(state.monitor, injections * ~crosses[:, np.newaxis], threshold)
                for same in alike:
                    each = transfers.capabilities(base.flows[same[0]], ratings[same[0]])
                    each.mw[crosses] = 0.0
                    found.put((same, some), each)
    return found


def _labelled(market: Market, options: Options, found: Capabilities) -> xr.Dataset:
    frames, outages = market.system.frames, market.rules.outages
    pairs, which = np.unique([found.element.ravel(), found.outage.ravel()], axis=1, return_inverse=True)
    keys = [
        (*market.elements[element], "" if outage == INTACT else outages[outage].name)
        if element >= 0
        else ("", "", "")
        for element, outage in pairs.T
    ]
    words = [text.strip() for text in in_words_of_market(market, options.outages, keys)]
    texts = pd.DataFrame(keys, columns=KEYS).assign(constraint=words)
    dims, shape = (*frames.dims, "source"), (*frames.shape, -1)
    labels = {key: column.to_numpy(object)[which.ravel()].reshape(shape) for key, column in texts.items()}
    values = {
        "mw": found.mw + 0.0,
        "constraint": labels.pop("constraint"),
        "shift_factor": found.shift_factor,
    }
    return xr.Dataset(
        {name: (dims, array.reshape(shape), attributes(VARIABLES, name)) for name, array in values.items()},
        {**frames.coords, **{key: (dims, array) for key, array in labels.items()}},
    )


def _grid_to_draw(market: Market) -> str:
    """As JSON, so that a stored result can be mapped without its network."""
    system = market.system
    buses, branches = system.table("Bus")[system.on_grid], []
    for component in ("Line", "Transformer", "Link"):
        table = system.table(component)[["bus0", "bus1"]]
        table = table[system.is_transmission] if component == "Link" else table
        branches += [[component, *row] for row in table.itertuples()]
    return json.dumps(
        {"buses": buses.index.tolist(), "places": buses[["x", "y"]].to_numpy().tolist(), "branches": branches}
    )
