"""The constant cost of committable generators."""

from pypsa_gtsp.model.terms import Builder, Terms


def define_constant_costs(b: Builder) -> Terms:
    """Charge it for the hours in which a unit is on, so that the search for a commitment sees it."""
    system = b.system
    if "Generator-status" not in b.m.variables or not system.no_load_cost.any():
        return Terms()
    status = b.m["Generator-status"]
    cost = system.no_load_cost * system.weight.to_numpy()[..., None]
    return Terms(costs=[status * b.beside(status, "Generator", cost)])
