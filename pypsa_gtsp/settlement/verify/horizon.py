"""Take a horizon in pieces: at the seams between partitions, and wherever a result on disk is too large.

Each piece is a market of its own, which starts from the state that the result shows before it.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np
import pandas as pd
import xarray as xr

from pypsa_gtsp import on_disk
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.components.variables import PRICE
from pypsa_gtsp.market import STORAGE, Market, System
from pypsa_gtsp.market.commitments import with_imposed_statuses
from pypsa_gtsp.market.offers import offers_in
from pypsa_gtsp.market.real_time import with_day_ahead_levels
from pypsa_gtsp.market.sums import RunningSums
from pypsa_gtsp.progress import with_progress
from pypsa_gtsp.settlement.schema import GROUPS
from pypsa_gtsp.settlement.verify import TOLERANCE
from pypsa_gtsp.settlement.verify.audit import Audit
from pypsa_gtsp.settlement.verify.commitment import time_in_state
from pypsa_gtsp.settlement.verify.money import check_cash
from pypsa_gtsp.settlement.verify.ramps import has_ramps
from pypsa_gtsp.settlement.verify.reading import DISPATCH
from pypsa_gtsp.settlement.verify.uplift import check_uplift


class Pieces:
    """Gives an audit of each piece in turn, with its numbers in memory."""

    def __init__(self, whole: Audit, may_cut: bool = True, starts: Iterable[int] = ()) -> None:
        """Further pieces begin at `starts`."""
        self.whole, count = whole, len(whole.system.positions)
        self._seams: dict[int, xr.Dataset] = {}
        if "seams" in whole.groups:
            seams = whole.groups["seams"]
            at = whole.system.frames.indexes["snapshot"].get_indexer(seams["seam"].to_numpy())
            self._seams = {
                int(position): seams.isel(seam=[k]) for k, position in enumerate(at) if position > 0
            }
        starts = {*starts, *(span.start for span in on_disk.spans_of(whole.groups))} if may_cut else {0}
        self.spans = [slice(*ends) for ends in pairwise(sorted({*starts, *self._seams, count}))]

    def __iter__(self) -> Iterator[Audit]:
        return (_read(audit) for audit in self.unread())

    def unread(self) -> Iterator[Audit]:
        """For work that needs few variables, each of which is then read whenever it is used."""
        whole, last = self.whole, None
        for span, groups in zip(self.spans, on_disk.cut_groups(whole.groups, self.spans), strict=True):
            market = whole.market.window(span) if len(self.spans) > 1 else whole.market
            seam = self._seams.get(span.start)
            statuses: dict[str, np.ndarray] = {}
            if last is not None:
                market = _continued(market, last, seam)
                committed = (g for g in DISPATCH if whole.system.is_committable(GROUPS[g].component).any())
                statuses = {group: last.get(group, "committed")[..., -1:, :] for group in committed}
            is_continued = span.stop < len(whole.system.positions)
            last = replace(
                whole,
                market=market,
                groups=groups,
                seam=seam,
                statuses_before=statuses,
                start=span.start,
                is_continued=is_continued,
            )
            yield _ready(last)


def in_pieces(pieces: Pieces, check: Callable[[Audit], pd.DataFrame]) -> pd.DataFrame:
    """The worst residual of each check. A first pass finds the sums over the horizon."""
    if len(pieces.spans) == 1:
        return check(*pieces)
    sums, count = RunningSums(), len(pieces.spans)

    def summing(audit: Audit) -> Audit:
        return replace(audit, market=replace(audit.market, sums=sums))

    for audit in map(summing, with_progress(pieces.unread(), count, "Adding up")):
        list(chain(check_uplift(audit), check_cash(audit)))
    sums.close()
    residuals = pd.concat(
        check(summing(audit)).residual for audit in with_progress(pieces, count, "Verifying")
    )
    worst = residuals.groupby(level=residuals.index.names, sort=False).max(skipna=False)
    return pd.DataFrame({"residual": worst, "ok": worst <= TOLERANCE})


def prepared(audit: Audit) -> Audit:
    return _ready(_read(audit))


def _read(audit: Audit) -> Audit:
    if not on_disk.is_on_disk(audit.groups):
        return audit
    groups = {name: on_disk.with_labels_read(group).compute() for name, group in audit.groups.items()}
    return replace(audit, groups=groups)


def _continued(market: Market, last: Audit, seam: xr.Dataset | None) -> Market:
    """Put the end of the piece before in the place of the network's initial state."""
    system = market.system
    hours = system.n.snapshot_weightings["stores"].iloc[0]
    for group in ("storage_units", "stores"):
        if len(system.names(component := GROUPS[group].component)):
            retained = (1 - system.dense(component, "standing_loss")[..., :1, :]) ** hours
            level = last.get(group, "stored")[..., -1:, :] * retained
            if seam is not None:
                level = level + last.jump(seam, "energy_jump", component)
            system.assume(component, STORAGE[component][1], level)
    for group, variable in DISPATCH.items():
        component = GROUPS[group].component
        if has_ramps(last, group).any():
            system.assume(component, "p_init", last.get(group, variable)[..., -1:, :])
        if system.is_committable(component).any():
            for way in ("up", "down"):
                system.assume(component, f"{way}_time_before", time_in_state(last, group, way))
    for offers in offers_in(last.market):
        if hands_on := KINDS[offers.kind].hands_on:
            variable, initial = hands_on
            own, dims = market.dense(offers.kind, initial).copy(), (*system.frames.dims, "name")
            ended = last.get(offers.group, variable)[..., -1, :]
            own[..., 0, :] = np.where(offers.live[..., -1, :], ended, own[..., 0, :])
            market = market.with_values(offers.kind, **{initial: xr.DataArray(own, dims=dims)})
    return market


def _ready(audit: Audit) -> Audit:
    """Take imposed statuses and day-ahead levels from the result, and give every frame prices."""
    groups, system = audit.groups, audit.system
    statuses = {
        GROUPS[group].component: np.where(
            audit.get(group, "imposed") > 0, audit.get(group, "committed"), np.nan
        )
        for group in DISPATCH
        if audit.has(group, "imposed")
    }
    if not system.has_price.all():
        groups = {name: _with_zero_prices(group, system) for name, group in groups.items()}
    levels = {
        GROUPS[group].component: audit.get(group, "day_ahead_level")
        for group in ("storage_units", "stores")
        if audit.has(group, "day_ahead_level")
    }
    market = with_day_ahead_levels(with_imposed_statuses(audit.market, statuses), levels)
    return replace(audit, market=market, groups=groups)


def _with_zero_prices(group: xr.Dataset, system: System) -> xr.Dataset:
    """A frame of weight 0 has NaN for its prices, and 0 is easier to reckon with."""
    prices = {
        name: each.variable for name, each in group.items() if each.attrs.get("units") == PRICE and each.size
    }
    if not prices:
        return group
    at = {dim: group.variables[dim].to_base_variable() for dim in system.frames.dims}
    counts = (system.weight.reset_coords(drop=True).sel(at) > 0).variable
    return group.assign({name: each.where(each.notnull() | counts, 0.0) for name, each in prices.items()})
