"""The methods of `n.gtsp` for financial transmission rights."""

from __future__ import annotations

import pypsa


class RightsMethods:
    _n: pypsa.Network
