"""The methods of `n.gtsp` that read files."""

from __future__ import annotations

from os import PathLike

import pypsa

from pypsa_gtsp.io.components import read_components


class FileMethods:
    _n: pypsa.Network

    def read(self, kind: str, path: str | PathLike[str]) -> None:
        """Add the components of a table: one row each, with a `name` column and the attributes."""
        read_components(self._n, kind, path)
