"""The settlement of both markets, summed for each owner."""

from collections.abc import Mapping

import pandas as pd
import xarray as xr

from pypsa_gtsp.errors import InputError, raise_faults, suggestion
from pypsa_gtsp.settlement.markets.positions import SETTLED
from pypsa_gtsp.settlement.markets.settle import KIND
from pypsa_gtsp.settlement.schema import GROUPS
from pypsa_gtsp.settlement.tree import expectation, kind_of

_COLUMNS = ["day_ahead", "balancing", "profit", "uplift", "uplift_charge", "reserve_charge", "ftr_net"]


def profits_by_owner(
    settlement: xr.DataTree, owners: Mapping[str, str] | pd.Series | None = None
) -> pd.DataFrame:
    """Sum each owner's money in both markets over the horizon, in expectation over scenarios.

    Parameters
    ----------
    settlement
        The result of `settle_markets`.
    owners
        Maps a participant's name, or a label such as "Generator:coal", to its owner. This overrides the
        attribute `owner`, which for PyPSA's components is a column that you add. A reserve offer takes the
        owner that is given here for its unit.

    Returns
    -------
    pandas.DataFrame
        One row for each owner. Participants without an owner share the row "". `net` is the sum of
        `profit`, `uplift` and the rights' `ftr_net`, less `uplift_charge` and `reserve_charge`.
    """
    if kind_of(settlement) != KIND:
        raise InputError("profits_by_owner takes the result of settle_markets.")
    table = pd.concat(_participants(settlement, g) for g in (*SETTLED, "ftrs") if g in settlement.children)
    table["uplift"] = expectation(settlement["uplift"].payment).to_pandas()
    if owners is not None:
        table["owner"] = _given(table, dict(owners.items())).fillna(table.owner)
    sums = table.reindex(columns=_COLUMNS).astype(float).groupby(table.owner.astype(object)).sum()
    return sums.assign(
        net=sums.profit + sums.uplift + sums.ftr_net - sums.uplift_charge - sums.reserve_charge
    )


def _participants(settlement: xr.DataTree, group: str) -> pd.DataFrame:
    data = settlement[group].to_dataset()
    data = data.rename(net="ftr_net") if group == "ftrs" else data
    columns = {name: expectation(data[name]).to_numpy() for name in _COLUMNS if name in data}
    labels = {
        key: data[key].to_numpy().astype(object) for key in ("name", "owner", "unit") if key in data.coords
    }
    return pd.DataFrame(columns | labels, [f"{GROUPS[group].component}:{name}" for name in labels["name"]])


def _given(table: pd.DataFrame, owners: dict[str, str]) -> pd.Series:
    known = {*table.index, *table.name}
    raise_faults(
        [
            f"owners: {key!r} is not a participant.{suggestion(key, known)}"
            for key in owners
            if key not in known
        ]
    )
    own = table.index.to_series().map(owners).astype(object).fillna(table.name.map(owners))
    return own.fillna(table.unit.map(own))
