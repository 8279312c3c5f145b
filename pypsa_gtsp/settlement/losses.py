"""Divide what PyPSA's loss rows charge for a flow into true losses and congestion."""

import numpy as np

from pypsa_gtsp.errors import listing, warn
from pypsa_gtsp.market import PASSIVE_BRANCHES
from pypsa_gtsp.model.limits import LOSS_CAP_ROWS, LOSS_CURVE_ROWS
from pypsa_gtsp.model.readout import Readout

_PRICED = 1e-7


def loss_prices(readout: Readout) -> tuple[np.ndarray, np.ndarray]:
    """Return two prices on each flow: for the power that it loses, and for the limits that its loss uses up.

    A loss counts against the branch's rating and has a cap of its own. Where either binds, the
    loss rows carry that limit's price too, and that part is congestion.
    """
    curve = readout.matrices.rows_named(LOSS_CURVE_ROWS)
    if not curve.any():
        return np.zeros(readout.flow.shape), np.zeros(readout.flow.shape)
    grid, columns = readout.system.grid, _loss_columns(readout)
    on_flow, on_loss = readout.price_on(readout.wiring.flow, curve), -readout.price_on(columns, curve)
    power = (readout.lmp[..., grid.bus0] + readout.lmp[..., grid.bus1]) / 2
    loss = np.concatenate([readout.primal(f"{c}-loss", c) for c in PASSIVE_BRANCHES], axis=-1)
    limited = (loss > 0) & (on_loss > _PRICED) & (on_loss - power > _PRICED)
    of_power = on_flow * np.divide(power, on_loss, out=np.ones(on_flow.shape), where=limited)
    return of_power, on_flow - of_power


def warn_of_capped_flows(readout: Readout) -> None:
    """A coarse secant reaches PyPSA's cap on the loss, and so stops the flow, well short of the rating."""
    if not (caps := readout.matrices.rows_named(LOSS_CAP_ROWS)).any():
        return
    capped = readout.price_on(_loss_columns(readout), caps) > _PRICED
    capped &= readout.price_on(readout.wiring.flow, readout.matrices.rows_named(LOSS_CURVE_ROWS)) != 0
    if branches := [readout.system.grid.labels[branch] for branch in np.unique(np.nonzero(capped)[-1])]:
        message = (
            f"PyPSA's approximation of losses holds {listing(branches)} "
            "below its rating, which shows as congestion. Use a finer approximation, such as "
            "transmission_losses={'mode': 'tangents', 'segments': 5}."
        )
        warn(message)


def _loss_columns(readout: Readout) -> np.ndarray:
    return np.concatenate([readout.matrices.columns(f"{c}-loss", c) for c in PASSIVE_BRANCHES], axis=-1)
