"""Reserve that is held on offers, and the requirements that it meets."""

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.arrays import ever, selection
from pypsa_gtsp.market.reserves import ReserveOffers, Reserves
from pypsa_gtsp.model.headroom import define_headroom, has_range
from pypsa_gtsp.model.matrices import Matrices
from pypsa_gtsp.model.terms import Builder, Effect, Terms

HELD = "gtsp-ReserveOffer-p"
SHORTAGE = "gtsp-Reserve-shortage"
REQUIREMENT = "gtsp-Reserve-requirement"


def define_reserve_offers(b: Builder, mode: str) -> Terms:
    """Give a variable to each offer that can ever be of use, and keep room for it on its unit."""
    offers = ReserveOffers(b.market)
    is_wanted = (offers.counts @ ever(Reserves(b.market).mw) > 0) | ever(offers.price < 0)
    mw = offers.mw
    if not (used := is_wanted & ever(mw) & has_range(offers)).any():
        return Terms()
    held = b.variable(HELD, b.system.names("ReserveOffer"), 0.0, mw, where=used)
    define_headroom(b, offers, held, used)
    return Terms(costs=[b.hourly(b.labels(held), offers.price)])


def define_reserves(b: Builder, mode: str) -> Terms:
    """What counts towards a reserve, plus its shortage, is at least its requirement."""
    reserves, names = Reserves(b.market), b.system.names("Reserve")
    if not (is_asked := ever(reserves.mw)).any():
        return Terms()
    effects, has_offers = [], np.zeros(len(names), dtype=bool)
    if HELD in b.m.variables:
        used = ever(b.labels(b.m[HELD]) >= 0)
        counts = sp.diags_array(used, dtype=float, format="csr") @ ReserveOffers(b.market).counts
        effects, has_offers = [Effect(b.m[HELD], counts)], counts.sum(axis=0) > 0
    sizes, prices = reserves.shortage_blocks
    is_step = sizes > 0
    # A row with no variable would be dropped, so one without offers gets a shortage that may be zero.
    is_step[:, 0] |= ~has_offers
    costs = []
    for block in np.flatnonzero(is_step[is_asked].any(axis=0)):
        where = is_step[:, block] & is_asked
        shortage = b.variable(f"{SHORTAGE}-{block}", names, 0.0, sizes[:, block], where)
        effects.append(Effect(shortage, selection(np.arange(len(names)), len(names))))
        costs.append(b.hourly(b.labels(shortage), prices[:, block]))
    b.sums(REQUIREMENT, names, effects, reserves.mw, is_asked, sign=">=")
    return Terms(costs=costs)


def requirement_rows(matrices: Matrices) -> np.ndarray:
    """By (*frames, reserve), with -1 for a reserve that asks for nothing."""
    return matrices.rows([REQUIREMENT] * (REQUIREMENT in matrices.m.constraints), "Reserve")
