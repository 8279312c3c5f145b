"""What only an AC power flow reads: shunts, and the voltages that buses hold and may have."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp.io.grids.building import add_rows


def known(values: pd.Series) -> pd.Series:
    """No clearing needs these numbers, so one that is not finite counts as none."""
    return values.astype(float).where(np.isfinite, 0.0)


def add_shunts(n: pypsa.Network, mvar: pd.Series) -> None:
    """Add one shunt a bus, from what each device gives at nominal voltage, by the name of its bus."""
    mvar = known(mvar).groupby(level=0, sort=False).sum()
    buses = mvar.index[mvar != 0]
    add_rows(n, "ShuntImpedance", buses, bus=buses, b=mvar[buses] / n.c.buses.static.v_nom[buses] ** 2)


def set_voltage_ranges(n: pypsa.Network, lowest: np.ndarray, highest: np.ndarray) -> None:
    """Per unit, by bus. A limit of 0 or NaN is none."""
    n.c.buses.static["v_mag_pu_min"] = np.where(lowest > 0, lowest, 0.0)
    n.c.buses.static["v_mag_pu_max"] = np.where(highest > 0, highest, np.inf)


def set_voltage_control(n: pypsa.Network, units: pd.DataFrame) -> None:
    """Take generators by name, with `bus`, `active`, `mvar`, and the `voltage` that they hold, if any.

    PyPSA sets the buses' `control` anew from the generators', so those get their bus's.
    """
    buses, generators = n.c.buses.static, n.c.generators.static
    if len(units := units[units.active.astype(bool)]):
        generators.loc[units.index, "q_set"] = known(units.mvar)
        generators.loc[units.index, "control"] = buses.control[units.bus].to_numpy()
        voltages = units[known(units.voltage) > 0].groupby("bus").voltage.first()
        buses.loc[voltages.index, "v_mag_pu_set"] = voltages
