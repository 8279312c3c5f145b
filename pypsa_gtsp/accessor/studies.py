"""The methods of `n.gtsp` that clear a market many times."""

from __future__ import annotations

from typing import Any

import pypsa
import xarray as xr

from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.studies.compare import compare


class StudyMethods:
    _n: pypsa.Network

    def compare(self, **options: Any) -> xr.DataTree:
        """Clear in all three modes, with the options of `clear`, and leave the network alone.

        The result has a `mode` dimension, `totals.efficiency_loss` and `totals.feasible`.
        A mode that is infeasible is NaN.
        """
        if "mode" in options:
            raise InputError("compare clears in every mode, so it takes no mode.")
        return compare(self._n, Options.parse(**options))
