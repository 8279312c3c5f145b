"""What new generation or transfer capability is worth, and whether one can stand in for the other."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pypsa
import xarray as xr

from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.components.values import AMOUNT
from pypsa_gtsp.components.variables import MONEY, POWER, PRICE, Variables, attributes
from pypsa_gtsp.errors import require_flag
from pypsa_gtsp.market import Market
from pypsa_gtsp.settlement.schema import FORMAT_VERSION
from pypsa_gtsp.studies.additions import Additions
from pypsa_gtsp.studies.appraisal import Appraiser
from pypsa_gtsp.studies.arguments import number, numbers
from pypsa_gtsp.studies.hourly import HourlyAppraiser
from pypsa_gtsp.studies.matching import matching_sizes

VARIABLES: Variables = {
    "mw": (POWER, "size of the addition"),
    "value": (MONEY, "value of the addition"),
    "lower_bound": (MONEY, "size times the margin with the addition"),
    "upper_bound": (MONEY, "size times the margin without the addition"),
    "margin": ("currency/MW", "value of one more MW"),
    "lmp": (PRICE, "mean price at the bus"),
    "price_difference": (PRICE, "mean price at the sink less that at the source"),
    "saturation_mw": (POWER, "size beyond which the value stops growing"),
    "saturation_value": (MONEY, "value of an addition of unlimited size"),
    "best": ("1", "whether it is one of the best"),
    "generation_value": (MONEY, "value of the generation alone"),
    "transfer_value": (MONEY, "value of the transfer capability alone"),
    "joint_value": (MONEY, "value of both together"),
    "substitutable": ("1", "whether both have a positive value"),
    "matching_generation_mw": (POWER, "least generation that is worth as much as the transfer capability"),
    "matching_transfer_mw": (POWER, "least transfer capability that is worth as much as the generation"),
}

PRICE_NAMES = {"generation": "lmp", "transfer": "price_difference"}


def value_generation(
    n: pypsa.Network, bus: Any, mw: Any, price: Any, options: Options, by_snapshot: bool
) -> xr.Dataset:
    market = options.market_of(n)
    addition = Additions.generation(market, [bus], price)
    return _value_curve(
        _appraiser(market, options, by_snapshot), "generation", addition, numbers("mw", mw, AMOUNT)
    )


def value_transfer(
    n: pypsa.Network, source: Any, sink: Any, mw: Any, options: Options, by_snapshot: bool
) -> xr.Dataset:
    market = options.market_of(n)
    addition = Additions.transfer(market, [source], [sink])
    return _value_curve(
        _appraiser(market, options, by_snapshot), "transfer", addition, numbers("mw", mw, AMOUNT)
    )


def substitute(
    n: pypsa.Network,
    bus: Any,
    generation_mw: Any,
    price: Any,
    source: Any,
    sink: Any,
    transfer_mw: Any,
    options: Options,
    by_snapshot: bool,
) -> xr.Dataset:
    market = options.market_of(n)
    both = Additions.generation(market, [bus], price) + Additions.transfer(market, [source], [sink])
    given = {"generation_mw": generation_mw, "transfer_mw": transfer_mw}
    sizes = {name: number(name, mw, AMOUNT) for name, mw in given.items()}
    appraiser = _appraiser(market, options, by_snapshot)
    base, *others = appraiser.run(both, np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * list(sizes.values()))
    generation, transfer, joint = (appraisal.gain_over(base) for appraisal in others)
    matching = matching_sizes(appraiser, both, base, np.array([transfer, generation]))
    values = {
        "generation_value": generation,
        "transfer_value": transfer,
        "joint_value": joint,
        "substitutable": (generation > 0) & (transfer > 0),
        "matching_generation_mw": matching[0],
        "matching_transfer_mw": matching[1],
    }
    return as_dataset(
        appraiser, values, (), _described(appraiser, both[:1]) | _described(appraiser, both[1:]) | sizes
    )


def _appraiser(market: Market, options: Options, by_snapshot: bool) -> Appraiser:
    require_flag("by_snapshot", by_snapshot)
    return (HourlyAppraiser if by_snapshot else Appraiser)(market, options)


def as_dataset(
    appraiser: Appraiser, values: Mapping[str, Any], dims: Any, attrs: Mapping[str, Any]
) -> xr.Dataset:
    """Label values, and arrays of them along `dims`. An hourly appraiser's values are by snapshot."""
    data, coords, last = {}, {}, ["snapshot"] * len(appraiser.shape)
    for name, v in values.items():
        own = [dims] if name == dims else [dims] * (np.ndim(v) > len(last)) + last
        data[name] = own, v, attributes(VARIABLES, name)
    if last:
        system = appraiser.market.system
        coords = {name: c.variable for name, c in system.frames.coords.items() if c.dims == ("snapshot",)}
        attrs = {**attrs, "by_snapshot": 1}
    return xr.Dataset(data, coords, {"format_version": FORMAT_VERSION, **attrs, **appraiser.attributes()})


def _value_curve(appraiser: Appraiser, kind: str, addition: Additions, mw: np.ndarray) -> xr.Dataset:
    # In rising order, each solve starts near the last.
    sizes = np.unique(np.r_[0.0, mw, [] if appraiser.is_rolling else [np.inf]])
    found = appraiser.run(addition, sizes[:, np.newaxis])
    base, unlimited, asked = found[0], found[-1], [found[k] for k in np.searchsorted(sizes, mw)]
    margin = np.array([appraisal.margins[0] for appraisal in asked])
    bounded = np.multiply.outer(mw if base.is_convex else mw * np.nan, np.ones(appraiser.shape))
    most = np.nan if appraiser.is_rolling else unlimited.gain_over(base)
    values = {
        "mw": mw,
        "value": [appraisal.gain_over(base) for appraisal in asked],
        "lower_bound": bounded * margin,
        "upper_bound": bounded * base.margins[0],
        "margin": margin,
        PRICE_NAMES[kind]: [appraiser.mean_prices(appraisal, addition)[0] for appraisal in asked],
        "saturation_mw": np.where(most == 0, 0.0, unlimited.needed),
        "saturation_value": most,
    }
    return as_dataset(appraiser, values, "mw", {"addition": kind} | _described(appraiser, addition))


def _described(appraiser: Appraiser, addition: Additions) -> dict[str, Any]:
    names, (source,), (sink,) = appraiser.market.locations, addition.source, addition.sink
    if source < 0:
        return {"bus": names[sink], "price": float(addition.price[0])}
    return {"source": names[source], "sink": names[sink]}
