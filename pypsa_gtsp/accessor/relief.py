"""The methods of `n.gtsp` for the adjustment auction."""

from __future__ import annotations

import pypsa


class ReliefMethods:
    _n: pypsa.Network
