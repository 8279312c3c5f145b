"""`settle_markets`, and the groups and variables of its result."""

import json
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp import on_disk
from pypsa_gtsp.arrays import name_coordinate, with_names
from pypsa_gtsp.components.variables import MONEY, POWER, PRICE, UPLIFT_CHARGE, attributes
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.progress import with_progress
from pypsa_gtsp.settlement.markets.pairing import (
    DAY_AHEAD,
    Nesting,
    require_day_ahead,
    require_same_buses,
    signature,
)
from pypsa_gtsp.settlement.markets.participants import HOLD_RESERVE
from pypsa_gtsp.settlement.markets.positions import IN_ENERGY, SETTLED, SettledSpan, TwoMarkets, Values
from pypsa_gtsp.settlement.markets.uplift import JointUplift
from pypsa_gtsp.settlement.schema import GROUPS, OFFER_GROUPS
from pypsa_gtsp.settlement.tree import as_tree, groups_of, is_real_time

KIND = "two_settlement"

VARIABLES = {
    "deviation": (POWER, "real-time less day-ahead quantity"),
    "day_ahead": (MONEY, "day-ahead quantity at the day-ahead price; negative if the participant pays"),
    "balancing": (MONEY, "deviation at the real-time price; negative if the participant pays"),
    "profit": (MONEY, "day_ahead plus balancing, plus the real-time value, less the real-time cost"),
    **UPLIFT_CHARGE,
    "reserve_charge": (MONEY, "day-ahead reserve charge, and a share of the deviations in reserve"),
    "day_ahead_lmp": (PRICE, "day-ahead price"),
    "real_time_lmp": (PRICE, "real-time price"),
    "spread": (PRICE, "day-ahead less real-time price"),
    **GROUPS["ftrs"].variables,
    **GROUPS["uplift"].variables,
    "day_ahead_rent": (MONEY, "congestion rent of the day-ahead market"),
    "balancing_congestion": (MONEY, "what the operator collects, net, on the deviations in energy"),
    "contingency_charges": (MONEY, "generators' day-ahead contingency charges"),
    "transmission_payment": (MONEY, "payment to transmission offers in both markets"),
    "reserve_payment": (MONEY, "payment to reserve offers in both markets"),
    "uplift": (MONEY, "uplift over the whole horizon"),
}


def settle_markets(day_ahead: xr.DataTree, real_time: xr.DataTree) -> xr.DataTree:
    """Settle the day-ahead schedule at day-ahead prices, and the deviations from it at real-time prices.

    Parameters
    ----------
    day_ahead
        The result of a nodal clearing.
    real_time
        The result of `clear(day_ahead=day_ahead)`. If it is a large store on disk, the participants'
        variables are computed lazily, a few snapshots at a time.

    Returns
    -------
    xarray.DataTree
        The variables are by real-time snapshot. Each group of participants has `deviation`, `day_ahead`,
        `balancing` and `profit`. Participants that withdraw power also have `uplift_charge` and
        `reserve_charge`. `buses` and `hubs` have both prices and their `spread`. `uplift` has each
        `payment`, and `totals` has what the operator collects and pays.

    Raises
    ------
    InputError
        If the two results do not belong together.
    """
    markets = _paired(day_ahead, real_time)
    spans, uplift, totals = on_disk.spans_of(groups_of(real_time)), JointUplift(markets), []
    for span in with_progress(spans, len(spans), "Settling"):
        uplift.add(part := SettledSpan(markets, span))
        totals.append(_totals(part))
    names, payments, charges = uplift.settled()
    frames = _frames(real_time)
    groups = {}
    for group in ("buses", "hubs", *SETTLED, *["ftrs"] * bool(len(markets.day_ahead.names("ftrs")))):
        values = part.of(group) if len(spans) == 1 else _lazily(markets, spans, group, part)
        lasting = {"uplift_charge": charges[group]} if group in charges else {}
        groups[group] = _group(frames, _coords(markets, group, frames), values, lasting)
    kinds = name_coordinate(pd.Index([name.partition(":")[0] for name in names]))
    scenarios = frames.isel(snapshot=0, drop=True).coords
    groups["uplift"] = _group(frames, with_names(scenarios, names, kind=kinds), {}, {"payment": payments})
    summed = {name: np.concatenate([each[name] for each in totals], axis=-1) for name in totals[0]}
    coords = frames.assign_coords(hours=("snapshot", markets.intervals.hours)).coords
    groups["totals"] = _group(frames, coords, summed, {"uplift": payments.sum(axis=-1)})
    return as_tree(groups, {"kind": KIND})


def _paired(day_ahead: xr.DataTree, real_time: xr.DataTree) -> TwoMarkets:
    require_day_ahead(day_ahead)
    if not is_real_time(real_time) or "snapshot" not in real_time["totals"].dims:
        raise InputError("real_time must be the result of actual.gtsp.clear(day_ahead=day_ahead).")
    require_same_buses(*(result["buses"].indexes["name"] for result in (day_ahead, real_time)))
    intervals = Nesting.of(day_ahead, _frames(real_time), real_time["totals"].hours.to_numpy())
    if not np.allclose(json.loads(signature(day_ahead)), json.loads(real_time.attrs[DAY_AHEAD]), 1e-9, 1e-6):
        raise InputError(
            "real_time was cleared after another day-ahead result. "
            "Clear it again with day_ahead= set to this one."
        )
    return TwoMarkets.of(day_ahead, real_time, intervals)


def _frames(real_time: xr.DataTree) -> xr.DataArray:
    return real_time["totals"].welfare.drop_vars("hours").transpose(..., "snapshot")


def _totals(part: SettledSpan) -> Values:
    def paid_to(*groups: str) -> np.ndarray:
        return part.total("day_ahead", *groups) + part.total("balancing", *groups)

    return {
        "day_ahead_rent": part.day_ahead_money("totals", "congestion_rent")[..., 0],
        "balancing_congestion": -part.total("balancing", *IN_ENERGY),
        "contingency_charges": part.day_ahead_money("totals", "contingency_charges")[..., 0],
        "transmission_payment": paid_to(*OFFER_GROUPS),
        "reserve_payment": paid_to("reserve_offers"),
    }


def _lazily(markets: TwoMarkets, spans: list[slice], group: str, last: SettledSpan) -> dict[str, Any]:
    """As dask arrays, with a chunk for each span."""
    import dask
    import dask.array as da

    parts, like = [dask.delayed(partial(_values, markets, span, group))() for span in spans], last.of(group)
    if not any(values.size for values in like.values()):
        return {name: np.zeros((*v.shape[:-2], spans[-1].stop, 0)) for name, v in like.items()}
    return {
        name: da.concatenate(
            [
                da.from_delayed(part[name], (*v.shape[:-2], span.stop - span.start, v.shape[-1]), float)
                for part, span in zip(parts, spans, strict=True)
            ],
            axis=-2,
        )
        for name, v in like.items()
    }


def _values(markets: TwoMarkets, span: slice, group: str) -> Values:
    return SettledSpan(markets, span).of(group)


def _coords(markets: TwoMarkets, group: str, frames: xr.DataArray) -> xr.Coordinates:
    if group in ("buses", "hubs"):
        names = markets.real_time.buses if group == "buses" else pd.Index(list(markets.day_ahead.hubs))
        return with_names(frames.coords, names)
    if group == "ftrs":
        labels = {key: markets.day_ahead.label(group, key) for key in GROUPS[group].labels}
        return with_names(frames.coords, markets.day_ahead.names(group), **labels)
    labels = {key: markets.label(group, key) for key in (*GROUPS[group].labels, "owner")}
    if group == "reserve_offers":
        # An offer without an owner has that of its unit.
        owners = {
            unit: owner
            for g in HOLD_RESERVE
            for unit, owner in zip(markets.labelled(g), markets.label(g, "owner"), strict=True)
        }
        labels["unit"] = units = markets.units_of_offers
        labels["owner"] = np.array(
            [own or owners.get(unit, "") for own, unit in zip(labels["owner"], units, strict=True)], object
        )
    return with_names(
        frames.coords, markets.names[group], **{k: name_coordinate(v) for k, v in labels.items()}
    )


def _group(frames: xr.DataArray, coords: xr.Coordinates, by_snapshot: Values, lasting: Values) -> xr.Dataset:
    dims = [*frames.dims, *["name"] * ("name" in coords)]
    data = {
        name: xr.Variable(own, values + 0.0, attributes(VARIABLES, name))
        for own, variables in ((dims, by_snapshot), ([dim for dim in dims if dim != "snapshot"], lasting))
        for name, values in variables.items()
    }
    return xr.Dataset(data, coords)
