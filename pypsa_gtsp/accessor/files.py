"""The methods of `n.gtsp` that read files."""

from pathlib import Path

import pypsa

from pypsa_gtsp.errors import InputError
from pypsa_gtsp.io.grids.psse.con_file import read_con
from pypsa_gtsp.io.grids.psse.mon_file import read_interfaces
from pypsa_gtsp.io.tables.components import read_components
from pypsa_gtsp.io.tables.series import SeriesFiles
from pypsa_gtsp.io.tables.table import Dialect
from pypsa_gtsp.io.tables.terms import Term
from pypsa_gtsp.io.tables.text import FilePath

_PSSE_FILES = {".con": ("Contingency", read_con), ".mon": ("Flowgate", read_interfaces)}


class FileMethods:
    _n: pypsa.Network

    def read(
        self,
        kind: str,
        path: FilePath,
        *,
        series: SeriesFiles | None = None,
        market: str | None = None,
        term: Term | None = None,
        sheet: str | None = None,
        day_first: bool | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        skip_unsupported: bool = False,
    ) -> None:
        """Add components from a table that has a `name` column and a column for each attribute.

        Parameters
        ----------
        kind
            "Transaction", "FTR" or another kind. For "FTR", the markets' auction results are read too.
        path
            A CSV, TSV or xlsx file. Contingencies can also be read from a PSS/E .con file, and flowgates from
            the interfaces of a .mon file.
        series
            Tables of time series, in wide or long form. If the tables say which attribute they hold, pass a
            path or a list of paths. Otherwise pass a mapping from attribute to path. A series replaces the
            value in `path`.
        market, term
            As for `gtsp.read_table`. With `market`, the network's snapshots are taken to be in UTC. The times
            of a series are then read in the market's time zone, unless they have a UTC offset or their column
            is named `snapshot`.
        sheet, day_first, decimal, encoding
            As for `gtsp.read_table`. Except for `sheet`, they also apply to the series.
        skip_unsupported
            For a .con or .mon file: leave out whole entries that cannot be represented, with one warning.

        Raises
        ------
        InputError
            The message gives the file, and the row, column and cause of each problem. The network is left as
            it was.

        Examples
        --------
        >>> pd.DataFrame({"name": ["mill"], "bus": "B", "mw": 5, "price": 60}).to_csv("bids.csv", index=False)
        >>> n.gtsp.read("Bid", "bids.csv")
        """
        if (suffix := Path(path).suffix.lower()) in _PSSE_FILES:
            held, read = _PSSE_FILES[suffix]
            if kind != held or series:
                raise InputError(f"{path}: a {suffix} file holds only the kind {held}, with no series.")
            read(self._n, Path(path), encoding, skip_unsupported)
            return
        read_components(
            self._n, kind, path, series, Dialect(sheet, day_first, decimal, encoding, market, term)
        )
