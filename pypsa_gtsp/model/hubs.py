"""Hubs."""

import numpy as np
import scipy.sparse as sp

from pypsa_gtsp.model.terms import Builder, Effect

HUB_INJECTION = "gtsp-Hub-p"
HUB_ROWS = "gtsp-Hub-balance"


def define_hubs(b: Builder, injections: list[Effect]) -> list[Effect]:
    """Turn injections at locations into injections at buses.

    One variable collects all that is injected at a hub, so that a hub of many buses with many
    transactions costs their sum in terms and not their product.
    """
    bus_count, hubs = len(b.system.buses), b.system.names("Hub")
    at_buses = [effect.on(slice(bus_count)) for effect in injections]
    at_hubs = [effect.on(np.arange(len(hubs)) + bus_count) for effect in injections]
    if not any(effect.matrix.nnz for effect in at_hubs):
        return at_buses
    p = b.variable(HUB_INJECTION, hubs)
    b.sums(HUB_ROWS, hubs, [*at_hubs, Effect(p, -sp.eye_array(len(hubs), format="csr"))])
    return [*at_buses, Effect(p, b.market.hub_weights)]
