"""What new generation or transfer capability is worth, and whether one can stand in for the other."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pypsa
import xarray as xr
from scipy.optimize import brentq

from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.components.values import AMOUNT
from pypsa_gtsp.components.variables import MONEY, POWER, PRICE, Variables, attributes
from pypsa_gtsp.settlement.schema import FORMAT_VERSION
from pypsa_gtsp.studies.additions import Additions
from pypsa_gtsp.studies.appraisal import Appraiser
from pypsa_gtsp.studies.arguments import number, numbers
from pypsa_gtsp.studies.extended import Appraisal
from pypsa_gtsp.studies.tasks import ENDLESS_MW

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

_MATCHED_TO_MW = 1e-3


def value_generation(n: pypsa.Network, bus: Any, mw: Any, price: Any, options: Options) -> xr.Dataset:
    market = options.market_of(n)
    addition = Additions.generation(market, [bus], price)
    return _value_curve(Appraiser(market, options), "generation", addition, numbers("mw", mw, AMOUNT))


def value_transfer(n: pypsa.Network, source: Any, sink: Any, mw: Any, options: Options) -> xr.Dataset:
    market = options.market_of(n)
    addition = Additions.transfer(market, [source], [sink])
    return _value_curve(Appraiser(market, options), "transfer", addition, numbers("mw", mw, AMOUNT))


def substitute(
    n: pypsa.Network,
    bus: Any,
    generation_mw: Any,
    price: Any,
    source: Any,
    sink: Any,
    transfer_mw: Any,
    options: Options,
) -> xr.Dataset:
    market = options.market_of(n)
    both = Additions.generation(market, [bus], price) + Additions.transfer(market, [source], [sink])
    given = {"generation_mw": generation_mw, "transfer_mw": transfer_mw}
    sizes = {name: number(name, mw, AMOUNT) for name, mw in given.items()}
    appraiser = Appraiser(market, options)
    base, *others = appraiser.run(both, np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * list(sizes.values()))
    generation, transfer, joint = (appraisal.gain_over(base) for appraisal in others)
    match = _climb_to if base.is_convex else _search_for
    matching = match(appraiser, both, base, np.array([transfer, generation]))
    values = {
        "generation_value": generation,
        "transfer_value": transfer,
        "joint_value": joint,
        "substitutable": generation > 0 and transfer > 0,
        "matching_generation_mw": matching[0],
        "matching_transfer_mw": matching[1],
    }
    return as_dataset(
        appraiser, values, (), _described(appraiser, both[:1]) | _described(appraiser, both[1:]) | sizes
    )


def as_dataset(
    appraiser: Appraiser, values: Mapping[str, Any], dims: Any, attrs: Mapping[str, Any]
) -> xr.Dataset:
    """Label numbers, and arrays along `dims`."""
    data = {name: (dims if np.ndim(v) else (), v, attributes(VARIABLES, name)) for name, v in values.items()}
    return xr.Dataset(data, attrs={"format_version": FORMAT_VERSION, **attrs, **appraiser.attributes()})


def _value_curve(appraiser: Appraiser, kind: str, addition: Additions, mw: np.ndarray) -> xr.Dataset:
    # In rising order, each solve starts near the last.
    sizes = np.unique(np.r_[0.0, mw, [] if appraiser.is_rolling else [np.inf]])
    found = appraiser.run(addition, sizes[:, np.newaxis])
    base, unlimited, asked = found[0], found[-1], [found[k] for k in np.searchsorted(sizes, mw)]
    margin, bounded = (
        np.array([appraisal.margins[0] for appraisal in asked]),
        mw if base.is_convex else mw * np.nan,
    )
    most = np.nan if appraiser.is_rolling else unlimited.gain_over(base)
    values = {
        "mw": mw,
        "value": [appraisal.gain_over(base) for appraisal in asked],
        "lower_bound": bounded * margin,
        "upper_bound": bounded * base.margins[0],
        "margin": margin,
        PRICE_NAMES[kind]: [appraiser.mean_prices(appraisal, addition)[0] for appraisal in asked],
        "saturation_mw": 0.0 if most == 0 else unlimited.needed,
        "saturation_value": most,
    }
    return as_dataset(appraiser, values, "mw", {"addition": kind} | _described(appraiser, addition))


def _described(appraiser: Appraiser, addition: Additions) -> dict[str, Any]:
    names, (source,), (sink,) = appraiser.market.locations, addition.source, addition.sink
    if source < 0:
        return {"bus": names[sink], "price": float(addition.price[0])}
    return {"source": names[source], "sink": names[sink]}


def _climb_to(appraiser: Appraiser, additions: Additions, base: Appraisal, targets: np.ndarray) -> np.ndarray:
    """The least size of each addition alone that is worth its target, or NaN.

    A concave curve lies below its tangents, so Newton's steps from zero never pass the answer.
    """
    sizes, latest = np.zeros(len(additions)), [base] * len(additions)
    while True:
        missing = targets - [appraisal.gain_over(base) for appraisal in latest]
        margins = np.array([appraisal.margins[k] for k, appraisal in enumerate(latest)])
        is_short = missing > base.noise
        sizes[is_short & (margins == 0)] = np.nan
        if not len(climbing := np.flatnonzero(is_short & (margins > 0))):
            return sizes
        sizes[climbing] += missing[climbing] / margins[climbing]
        rows = np.diag(np.nan_to_num(sizes))[climbing]
        for k, appraisal in zip(climbing, appraiser.run(additions, rows), strict=True):
            latest[k] = appraisal


def _search_for(
    appraiser: Appraiser, additions: Additions, base: Appraisal, targets: np.ndarray
) -> np.ndarray:
    """As `_climb_to`, for a value that may have steps and no useful tangent."""

    def least(unit: np.ndarray, target: float) -> float:
        gains = {0.0: 0.0}

        def excess(size: float) -> float:
            if size not in gains:
                gains[size] = appraiser.run(additions, size * unit[np.newaxis])[0].gain_over(base)
            return gains[size] - target + base.noise

        low, high = 0.0, 0.0
        while excess(high) < 0:
            if high >= ENDLESS_MW:
                return np.nan
            low, high = high, max(10 * high, 100.0)
        if high:
            brentq(excess, low, high, xtol=_MATCHED_TO_MW)
        # At a step, the root itself may lie on the low side.
        return min(size for size in gains if excess(size) >= 0)

    return np.array([least(*pair) for pair in zip(np.eye(len(additions)), targets, strict=True)])
