"""Check that the components of a price add up to it, which shows a reversed sign of congestion."""

import numpy as np
import pandas as pd

from pypsa_gtsp.errors import InputError, warn

_TOLERANCE = 0.05 + 1e-9


def congestion_sign(
    source: str, parts: dict[str, np.ndarray], hours: pd.DatetimeIndex, names: list[str], is_used: bool
) -> float:
    """Return -1 if congestion must be reversed, and else 1. Each part is by (hour, location)."""
    if not {"lmp", "congestion"} <= parts.keys() or not parts["lmp"].size:
        return 1.0
    rest = parts["lmp"] - parts.get("energy", 0) - parts.get("loss", 0) - np.nan_to_num(parts.get("ghg", 0))

    def misses(sign: float) -> np.ndarray:
        left = rest - sign * parts["congestion"]
        if "energy" not in parts:
            # What is left is then the energy price, which all locations share.
            left = (np.fmax.reduce(left, axis=1) - np.fmin.reduce(left, axis=1))[:, np.newaxis]
        return np.abs(left) > _TOLERANCE

    def where(cells: np.ndarray) -> str:
        hour, location = np.unravel_index(cells.argmax(), cells.shape)
        return f"{f'at {names[location]} ' * ('energy' in parts)}for {hours[hour]} UTC"

    sign, missed = 1.0, misses(1.0)
    if not missed.any():
        return sign
    missed_reversed = misses(-1.0)
    mended, broken = missed & ~missed_reversed, missed_reversed & ~missed
    # A few may be mended by chance.
    if is_used and 2 * mended.sum() > missed.sum():
        if broken.any():
            raise InputError(
                f"{source}: its components add up to the price with congestion reversed {where(mended)}, but "
                f"as it stands {where(broken)}. Put the two kinds of rows into files of their own."
            )
        warn(
            f"{source}: its components add up to the price only with the sign of congestion reversed, "
            "as NYISO writes it. So it has been reversed."
        )
        sign, missed = -1.0, missed_reversed
    if missed.any() and {"energy", "loss"} <= parts.keys():
        warn(
            f"{source}: energy, congestion and loss do not add up to {missed.sum():,} of its prices, "
            f"first {where(missed)}."
        )
    return sign
