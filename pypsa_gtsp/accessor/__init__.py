"""`n.gtsp`: the market of a PyPSA network. These modules hold docstrings and delegation."""

import pypsa

from pypsa_gtsp.accessor.clearing import ClearingMethods
from pypsa_gtsp.accessor.components import ComponentMethods
from pypsa_gtsp.accessor.explanations import ExplanationMethods
from pypsa_gtsp.accessor.files import FileMethods
from pypsa_gtsp.accessor.relief import ReliefMethods
from pypsa_gtsp.accessor.rights import RightsMethods
from pypsa_gtsp.accessor.studies import StudyMethods
from pypsa_gtsp.accessor.zonal import ZonalMethods


# The manual lists methods from the last of these to the first.
class MarketAccessor(
    StudyMethods,
    RightsMethods,
    ZonalMethods,
    ReliefMethods,
    ExplanationMethods,
    ClearingMethods,
    FileMethods,
    ComponentMethods,
):
    """The accessor that `import pypsa_gtsp` gives every `pypsa.Network` as `n.gtsp`.

    In the examples, `n` is `gtsp.examples.two_bus()`: power costs 10 at bus A and 40 at bus B, and the line
    from A to B carries 100 MW.
    """

    def __init__(self, n: pypsa.Network) -> None:
        self._n = n


pypsa.Network.gtsp = property(MarketAccessor, doc="The network's market: see `pypsa_gtsp.MarketAccessor`.")
