"""Emergency ratings and penalties of imported branches."""

import numpy as np
import pandas as pd
import pypsa

from pypsa_gtsp.components import editing
from pypsa_gtsp.errors import listing, warn


def add_ratings(n: pypsa.Network, branches: pd.DataFrame, rating: str | None) -> None:
    """Add a Rating for each branch that has a value in the column `rating`, or a `penalty`."""
    table = branches.reindex(columns=["penalty"]).assign(emergency_mw=np.nan).set_axis(branches.name)
    if rating:
        table["emergency_mw"] = branches[rating].replace(0, np.nan).to_numpy()
        # Files hold 0 both for "no limit" and for "not stated". The first would drop a limit unseen.
        if len(unstated := branches.name[branches.active & (branches.rate > 0) & (branches[rating] == 0)]):
            warn(f"{listing(unstated)}: {rating} is 0, so outage_rating sets the limit after an outage.")
    if len(table := table.dropna(how="all")):
        values = table.astype(object).where(table.notna(), None).to_dict("list")
        editing.add(n, "Rating", list(table.index), {"branch": list(table.index), **values})
