"""The constant cost of committable generators."""

from pypsa_gtsp.model.terms import Builder, Terms, by_name


def define_constant_costs(b: Builder) -> Terms:
    """Charge it for the hours in which a unit is on, so that the search for a commitment sees it."""
    system = b.system
    if "Generator-status" not in b.m.variables or not system.no_load_cost.any():
        return Terms()
    status = by_name(system.names("Generator"), b.m["Generator-status"].labels, system.frames.dims)
    return Terms(costs=[b.hourly(status, system.no_load_cost)])
