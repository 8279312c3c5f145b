"""Who is paid uplift, in a sentence."""

from collections.abc import Iterator

import xarray as xr

from pypsa_gtsp.reporting.sections import CENT, amount
from pypsa_gtsp.settlement import expectation


def of_uplift(result: xr.DataTree) -> Iterator[str]:
    if "uplift" not in result.children:
        return
    paid = expectation(result["uplift"].payment).to_series()
    if len(paid := paid[paid >= CENT]):
        who = paid.idxmax().replace(":", " ", 1)
        most = f", to {who}" if len(paid) == 1 else f", of which {amount(paid.max())} goes to {who}"
        yield f"Where the prices do not cover costs, uplift pays {amount(paid.sum())}{most}."
