"""Settle a table of rights against published prices, with no network."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp.arrays import name_coordinate
from pypsa_gtsp.components.calendars import EARLIEST, LATEST, Calendars
from pypsa_gtsp.components.hour_classes import NAMED
from pypsa_gtsp.components.kinds.rights import FTR
from pypsa_gtsp.components.operators import OPERATORS
from pypsa_gtsp.components.parsing import Faults, Given, is_unset, parse_names, parse_rows, spread
from pypsa_gtsp.components.price_intervals import HOUR, step_of
from pypsa_gtsp.components.schema import Components
from pypsa_gtsp.components.values import Moment
from pypsa_gtsp.components.variables import ENERGY, MONEY, Variables, attributes
from pypsa_gtsp.errors import InputError, listing, warn
from pypsa_gtsp.market.holdings import label_coordinates, signs
from pypsa_gtsp.settlement.ftrs import exercised
from pypsa_gtsp.settlement.hourly_prices import PLACES, HourlyPrices
from pypsa_gtsp.settlement.schema import FORMAT_VERSION

VARIABLES: Variables = {
    "payoff": (MONEY, "payoff"),
    "hours": ("h", "hours settled"),
    "energy": (ENERGY, "MW times hours settled, negative for a sale"),
    "total_payoff": (MONEY, "payoff over all hours"),
    "total_premium": (MONEY, "premium over all hours"),
    "total_net": (MONEY, "payoff less premium over all hours"),
}

# Rights are settled this many at a time, so that the result is the only large array.
_RIGHTS_PER_STEP = 256


def settle_ftrs(
    ftrs: pd.DataFrame,
    prices: pd.DataFrame,
    *,
    start: Any = None,
    end: Any = None,
    mw: pd.DataFrame | None = None,
) -> xr.Dataset:
    """Settle a portfolio of rights against day-ahead prices. It needs no network.

    Parameters
    ----------
    ftrs
        One row for each right, with the names as the index and the attributes of an FTR as the columns.
    prices
        The prices on which the rights settle. The index is the beginning of each hour, and there is one
        column for each location. A flowgate's column holds its shadow price. If the index has no time
        zone, a right with a `timezone` reads it as UTC. A right without a `timezone` uses the times as
        they are written. The rows may also be half hours or quarter hours, all of one length. An
        option's payoff is then floored at zero in each of those intervals.
    start, end
        Settle only this period, such as one month of an annual right. Both are inclusive, and
        are read as each right's own `start` and `end` are.
    mw
        MW by hour and name, for the rights whose `mw` is NaN in `ftrs`. If the prices have shorter
        intervals, this table may have those intervals too.

    Returns
    -------
    xarray.Dataset
        `payoff` by snapshot and name, and by name `hours`, `energy`, `total_payoff`,
        `total_premium` and `total_net`. Nothing is prorated.

    Raises
    ------
    InputError
        If a right has a wrong attribute or an unknown location, or covers an hour that is absent or NaN
        in `prices`. The message names the rights.
    """
    table = HourlyPrices.of(prices)
    rows = _valid_rights(ftrs, mw, table)
    rights = rows.static
    calendars = _within(_calendars(rights, table.zone, table), start, end, table)
    covered = calendars.cover(table.times)
    if prices.attrs.get("timezone") == "UTC" and prices.index.tz is None:
        _warn_of_utc_calendars(rights)
        _check_zone_of_prices(rights, prices.attrs.get("taken_as_utc"))
    _warn_of_foreign_classes(rights, prices.attrs.get("market"))
    places = table.locate(rights, calendars, covered)

    payoff = np.zeros((len(rights), len(table.times)))
    hours, energy = np.zeros((2, len(rights)))
    length = table.step / HOUR
    for step in _steps(len(rights)):
        part = Components(rights.iloc[step], _series_of(rows, rights.index[step]))
        counted = covered[:, calendars.of_right[step]] & part.static.active.to_numpy()
        held = part.values("mw") * signs(part.static) * counted * length
        source, sink, flowgate = (table.values[:, places[place][step]] for place in PLACES)
        payoff[step] = (held * exercised(sink - source + flowgate, part.static.hedge.to_numpy())).T + 0.0
        hours[step], energy[step] = counted.sum(axis=0) * length, held.sum(axis=0)

    total, premium = payoff.sum(axis=1), energy * rights.premium.to_numpy()
    by_name = {"hours": hours, "energy": energy, "total_payoff": total, "total_premium": premium}
    data: dict[str, Any] = {"payoff": (("snapshot", "name"), payoff.T, attributes(VARIABLES, "payoff"))}
    for name, values in (by_name | {"total_net": total - premium}).items():
        data[name] = ("name",), values + 0.0, attributes(VARIABLES, name)
    coords = {"snapshot": table.times.to_numpy(), "name": name_coordinate(rights.index)}
    return xr.Dataset(
        data,
        coords | label_coordinates(rights, "side"),
        {
            "format_version": FORMAT_VERSION,
            "kind": "ftr_settlement",
            "component": prices.attrs.get("component", ""),
        },
    )


def _valid_rights(ftrs: pd.DataFrame, mw: pd.DataFrame | None, table: HourlyPrices) -> Components:
    if not isinstance(ftrs, pd.DataFrame):
        raise InputError(
            f"ftrs is a {type(ftrs).__name__}, but must be a DataFrame with one row for each right."
        )
    if ftrs.columns.has_duplicates:
        raise InputError(f"ftrs repeats the column {ftrs.columns[ftrs.columns.duplicated()][0]!r}.")
    ftrs = ftrs.set_index("name") if "name" in ftrs.columns else ftrs
    names = parse_names(FTR, ftrs.index)
    given = Given(names, {FTR.attribute(key).name: column.tolist() for key, column in ftrs.items()}, {})
    if mw is not None:
        if not isinstance(mw, pd.DataFrame):
            raise InputError(f"mw is a {type(mw).__name__}, but must be a DataFrame by hour and name.")
        varying = names[[is_unset(size) for size in given.columns.get("mw", [None] * len(names))]]
        given.series.update(spread(FTR, varying, {"mw": _by_interval(mw, table)}, table.times).series)
    faults = Faults(FTR)
    rows = parse_rows(FTR, given, faults)
    table.check_places(rows.static, faults)
    faults.raise_any()
    return rows


def _by_interval(mw: pd.DataFrame, table: HourlyPrices) -> pd.DataFrame:
    """A size by the hour holds in each part of its hour."""
    step = step_of(mw.index.dropna()) if isinstance(mw.index, pd.DatetimeIndex) else table.step
    if step < table.step:
        raise InputError("mw has shorter intervals than prices. Resample one of them to the other's step.")
    if step == table.step:
        return mw
    return pd.concat([mw.shift(part, freq=table.step) for part in range(step // table.step)])


def _calendars(terms: pd.DataFrame, zone: Any, table: HourlyPrices) -> Calendars:
    calendars = Calendars.of(terms, zone)
    return calendars.through_last_hour() if table.step < HOUR else calendars


def _warn_of_utc_calendars(rights: pd.DataFrame) -> None:
    has_calendar = (rights.time_of_use != "all") | rights.start.notna() | rights.end.notna()
    if len(names := rights.index[has_calendar & rights.timezone.isna() & rights.active]):
        message = (
            f"FTR {listing(map(repr, names))}: with no timezone, days and peak hours are those of UTC, "
            "in which the prices are. Give the market's timezone, or 'UTC' if that is meant."
        )
        warn(message)


def _check_zone_of_prices(rights: pd.DataFrame, taken_as_utc: str | None) -> None:
    zones = set(rights.timezone[rights.active].dropna()) - {"UTC", "Etc/UTC"}
    if not taken_as_utc or not zones:
        return
    message = (
        f"The times of the prices name no zone, but the rights are in {listing(sorted(zones))}. Read the "
        "prices with timezone= or market= (--timezone, --market). If they are in UTC, pass timezone='UTC'."
    )
    # A date with an hour is a market's local day, while a bare time stamp is often in UTC.
    if taken_as_utc == "hours":
        raise InputError(message)
    warn(f"{message} They are taken as UTC.")


def _warn_of_foreign_classes(rights: pd.DataFrame, market: str | None) -> None:
    if not (operator := OPERATORS.get(market or "")):
        return
    for name in (name for name in ("on_peak", "off_peak") if name not in operator.classes.values()):
        if len(names := rights.index[(rights.time_of_use == name) & rights.active]):
            warn(
                f"FTR {listing(map(repr, names))}: {name} is {NAMED[name]!r}, but the prices are "
                f"{operator.name}'s, whose classes may have other hours. Read the rights with "
                f"market={market!r} (--market {market}), or write the days and hours that are meant."
            )


def _within(calendars: Calendars, start: Any, end: Any, table: HourlyPrices) -> Calendars:
    """Cut every term to the period that is settled."""
    period: dict[str, Any] = {"time_of_use": None, "timezone": None}
    for key, value in {"start": start, "end": end}.items():
        try:
            period[key] = None if value is None else Moment().parse(value)
        except ValueError as error:
            raise InputError(f"{key} = {value!r} {error}.") from None
    first, last = np.full(len(calendars.zone), EARLIEST), np.full(len(calendars.zone), LATEST)
    for zone in pd.unique(calendars.zone):
        in_zone, bounds = calendars.zone == zone, _calendars(pd.DataFrame([period]), zone, table)
        first[in_zone], last[in_zone] = bounds.first, bounds.last
        if (bounds.first <= bounds.last).all() and not bounds.cover(table.times).any():
            raise InputError(f"start = {start!r} and end = {end!r} leave no hour of the prices to settle.")
    if (last < first).any():
        raise InputError(f"end = {end!r} is before start = {start!r}.")
    return replace(calendars, first=np.maximum(calendars.first, first), last=np.minimum(calendars.last, last))


def _steps(count: int) -> Iterator[slice]:
    return (slice(first, first + _RIGHTS_PER_STEP) for first in range(0, count, _RIGHTS_PER_STEP))


def _series_of(rows: Components, names: pd.Index) -> dict[str, pd.DataFrame]:
    return {key: series.loc[:, series.columns.isin(names)] for key, series in rows.series.items()}
