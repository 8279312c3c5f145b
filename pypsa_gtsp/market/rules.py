"""The security rules of one call, which hold alike in all its windows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pypsa_gtsp.grid import Outage


@dataclass(frozen=True, eq=False)
class SecurityRules:
    outages: tuple[Outage, ...] = ()
    outage_rating: float = 1.0
    """The post-outage rating, as a factor on the normal one, where no `Rating` gives one."""
    left_out: tuple[int, ...] = ()
    """The branches that "all" skips in some frame, because their loss would split an island."""
    unmonitored: tuple[int, ...] = ()
    """The branches that have no limits."""
    penalty: float = np.inf
    """The price of an overload, where no `Rating` gives one."""

    @cached_property
    def lost_generators(self) -> np.ndarray:
        """The generators that some outage loses, in rising order."""
        return np.unique([each for outage in self.outages for each in outage.generators]).astype(int)

    @cached_property
    def key(self) -> bytes:
        """Equal for equal outages, and quick to look up."""
        return repr(self.outages).encode()
