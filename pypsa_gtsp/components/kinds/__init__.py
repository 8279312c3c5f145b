"""The schema of every kind of component."""

from pypsa_gtsp.components.kinds.adjustments import ADJUSTMENT_OFFER
from pypsa_gtsp.components.kinds.commitment import COMMITMENT
from pypsa_gtsp.components.kinds.places import FLOWGATE, HUB
from pypsa_gtsp.components.kinds.reserves import RESERVE, RESERVE_OFFER
from pypsa_gtsp.components.kinds.rights import FTR, FTR_BID
from pypsa_gtsp.components.kinds.security import CONTINGENCY, PLANNED_OUTAGE, RATING
from pypsa_gtsp.components.kinds.trades import BID, TRANSACTION, VIRTUAL_BID
from pypsa_gtsp.components.kinds.transmission import BRANCH_OFFER, CAPACITY_OFFER, PHASE_SHIFTER
from pypsa_gtsp.components.kinds.zones import BORDER, ZONE
from pypsa_gtsp.components.schema import Kind
from pypsa_gtsp.errors import require_choice

# A kind comes after those that it can name, so files are read in this order.
_IN_ORDER = (
    HUB,
    FLOWGATE,
    RATING,
    CONTINGENCY,
    PLANNED_OUTAGE,
    ZONE,
    BORDER,
    BID,
    TRANSACTION,
    VIRTUAL_BID,
    RESERVE,
    RESERVE_OFFER,
    FTR,
    FTR_BID,
    ADJUSTMENT_OFFER,
    CAPACITY_OFFER,
    BRANCH_OFFER,
    PHASE_SHIFTER,
    COMMITMENT,
)
KINDS = {kind.name: kind for kind in _IN_ORDER}


def kind_named(name: str) -> Kind:
    require_choice("kind", name, KINDS)
    return KINDS[name]


TRADES = {name: kind.trade for name, kind in KINDS.items() if kind.trade}
