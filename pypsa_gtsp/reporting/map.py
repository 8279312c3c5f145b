"""The report's map, as the numbers of an SVG whose buses and branches name themselves on hover."""

from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr

from pypsa_gtsp.plot._common import shortened
from pypsa_gtsp.plot._grid import Drawing, colour_range, price_title
from pypsa_gtsp.reporting.sections import amount, count
from pypsa_gtsp.settlement.constraints import Constraints
from pypsa_gtsp.settlement.summary import over_horizon
from pypsa_gtsp.settlement.words import named

_SIDE = 1000.0
_MOST_NUMBERED = 5
_MOST_STATES = 4


def grid_map(result: xr.DataTree) -> dict[str, Any]:
    drawing, priced = Drawing.of(result), Constraints(result, "report")
    price = over_horizon(result["buses"].lmp.sel(name=drawing.buses), result).to_numpy()
    low, high, extend = colour_range(price)
    colours = mpl.colormaps["viridis"]
    shades = (price - low) / (high - low)
    places = drawing.places * [1, -drawing.aspect]
    places = (places - places.min(axis=0)) * _SIDE / (np.ptp(places, axis=0).max() or 1.0)
    radius = 25.0 if drawing.is_small else float(np.clip(150 / np.sqrt(len(price)), 2.5, 11))
    margin = 75 if drawing.is_small else 25
    is_mean = priced.frames.size > 1
    buses = [
        {
            "at": place.round(1),
            "colour": mpl.colors.to_hex(colours(shade)) if np.isfinite(shade) else "#c4c9cf",
            "is_dark": shade < 0.6,
            "label": shortened(name, 16) if drawing.is_small else "",
            "title": f"{named('Bus', name)}: {amount(value)} per MWh{' on average' * is_mean}",
        }
        for name, place, value, shade in zip(drawing.buses, places, price, shades, strict=True)
    ]
    return {
        "title": price_title(result, is_mean),
        "is_wide": places[:, 0].max() > 1.35 * places[:, 1].max(),
        "box": " ".join(f"{side:.0f}" for side in (-margin, -margin, *(places.max(axis=0) + 2 * margin))),
        "radius": round(radius, 1),
        "is_small": drawing.is_small,
        "buses": buses,
        "branches": _branches(drawing, places, priced),
        "scale": [mpl.colors.to_hex(colours(shade)) for shade in np.linspace(0, 1, 9)],
        "low": amount(low) + " or less" * (extend in ("min", "both")),
        "high": amount(high) + " or more" * (extend in ("max", "both")),
    }


def _branches(drawing: Drawing, places: np.ndarray, priced: Constraints) -> list[dict[str, Any]]:
    """The most valuable come last, and so lie on top."""
    table = priced.table.assign(words=priced.in_words(), number=np.arange(len(priced.table)) + 1)
    states = dict(iter(table.groupby(level=["component", "branch"])))
    most = max((own.value.sum() for own in states.values()), default=0.0)
    branches = []
    for branch, ends in zip(drawing.branches, drawing.ends, strict=True):
        lines = [f"{named(*branch)}, from {' to '.join(drawing.buses[ends])}"]
        entry = {"ends": places[ends].round(1), "binds": branch in states, "weight": -1.0, "number": ""}
        if (own := states.get(branch)) is not None:
            lines += [
                f"{row.number}. {row.words}: {count(row.hours)} h, value {amount(row.value)}"
                for row in own.head(_MOST_STATES).itertuples()
            ]
            lines += [f"and {len(own) - _MOST_STATES} more"] * (len(own) > _MOST_STATES)
            entry["weight"] = round(float(np.sqrt(max(own.value.sum(), 0.0) / most)), 2) if most > 0 else 0.0
            entry["number"] = own.number.iloc[0] if own.number.iloc[0] <= _MOST_NUMBERED else ""
        branches.append(entry | {"title": "\n".join(lines), "middle": places[ends].mean(axis=0).round(1)})
    return sorted(branches, key=lambda entry: entry["weight"])
