"""What relief and a zonal market share: a grid taken as it stands, and a clearing taken as given."""

from collections.abc import Iterator

import numpy as np

from pypsa_gtsp.arrays import by_frame, ever
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.errors import listing
from pypsa_gtsp.market import PASSIVE_BRANCHES, Market, System


def changes_to_the_grid(market: Market, who: str, why_not_extendable: str) -> Iterator[str]:
    """A fault for all that would buy or build transmission."""
    system = market.system
    for kind in (name for name, each in KINDS.items() if each.sells_transmission and market.has(name)):
        if len(names := system.names(kind)[market[kind].active.to_numpy()]):
            yield (
                f"{kind} {listing(map(repr, names))}: {who} buys no transmission. "
                "Set active=False to leave the offer out."
            )
    for component in PASSIVE_BRANCHES:
        extendable = system.active(component) & system.is_extendable(component)
        if len(names := system.names(component)[ever(extendable)]):
            yield f"{component} {listing(map(repr, names))}: {why_not_extendable}."


def held_shift(system: System, wanted: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
    """Degrees by (*frames, transformer): a shift that a clearing would optimise stays nearest to `wanted`."""
    lowest, highest = (system.dense("Transformer", f"phase_shift_{end}") for end in ("min", "max"))
    return np.where(by_frame(lowest < highest).any(axis=0), np.clip(wanted, lowest, highest), otherwise)
