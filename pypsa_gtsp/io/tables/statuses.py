"""A table of statuses, with a column for each unit."""

import pandas as pd
import pypsa

from pypsa_gtsp.components.kinds.commitment import COMMITMENT, COMMITTABLE
from pypsa_gtsp.components.references import Directory
from pypsa_gtsp.io.tables.attributes import Vocabulary
from pypsa_gtsp.io.tables.series import SeriesReader
from pypsa_gtsp.io.tables.table import Dialect
from pypsa_gtsp.io.tables.text import FilePath


def read_statuses(n: pypsa.Network, path: FilePath) -> pd.DataFrame:
    """By snapshot and unit. An empty cell is NaN."""
    names = pd.Index([name for component in COMMITTABLE for name in Directory(n).names(component)]).unique()
    found = SeriesReader(Vocabulary(COMMITMENT), names, n.snapshots, [None]).read({"status": path}, Dialect())
    return pd.DataFrame(found[None].get("status", {}), n.snapshots)
