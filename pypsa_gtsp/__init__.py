"""Bilateral transactions, transmission rights and congestion markets for PyPSA networks.

Importing this package gives every `pypsa.Network` the accessor `n.gtsp`. The public interface is
that accessor and the names in `__all__`; every other module is private.
"""

from importlib.metadata import version

from pypsa_gtsp import examples, plot
from pypsa_gtsp.accessor import MarketAccessor
from pypsa_gtsp.errors import InfeasibleError, InputError, SolverError
from pypsa_gtsp.io.grids.matpower.network import read_matpower
from pypsa_gtsp.io.grids.pandapower.network import from_pandapower
from pypsa_gtsp.io.grids.psse.network import read_psse
from pypsa_gtsp.io.grids.rts_gmlc.network import read_rts_gmlc
from pypsa_gtsp.io.grids.unit_commitment.network import read_unit_commitment
from pypsa_gtsp.io.prices.reader import read_prices
from pypsa_gtsp.io.stores import open_result
from pypsa_gtsp.io.tables.components import read_table
from pypsa_gtsp.reporting.html import report
from pypsa_gtsp.settlement.markets.owners import profits_by_owner
from pypsa_gtsp.settlement.markets.settle import settle_markets
from pypsa_gtsp.settlement.owners import ftrs_by_owner, hedge_view
from pypsa_gtsp.settlement.portfolio import settle_ftrs
from pypsa_gtsp.settlement.summary import summary
from pypsa_gtsp.studies.compare import relative_error

__version__ = version("pypsa-gtsp")

__all__ = [
    "InfeasibleError",
    "InputError",
    "MarketAccessor",
    "SolverError",
    "examples",
    "from_pandapower",
    "ftrs_by_owner",
    "hedge_view",
    "open_result",
    "plot",
    "profits_by_owner",
    "read_matpower",
    "read_prices",
    "read_psse",
    "read_rts_gmlc",
    "read_table",
    "read_unit_commitment",
    "relative_error",
    "report",
    "settle_ftrs",
    "settle_markets",
    "summary",
]
