"""The command for zonal markets."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import pypsa
from typer import Option

from pypsa_gtsp.clearing.options import Options
from pypsa_gtsp.cli import inputs, options
from pypsa_gtsp.cli.groups import uses
from pypsa_gtsp.cli.output import Output, output
from pypsa_gtsp.cli.stored import stored
from pypsa_gtsp.errors import InputError
from pypsa_gtsp.settlement.redispatched import with_redispatch
from pypsa_gtsp.zonal import redispatch as second_stage
from pypsa_gtsp.zonal.designs import as_result

_FLOW_BASED = "Flow-based domain"
_BASES = {"nodal": "nodal", "none": None}


def zoning(
    zones_by: Annotated[
        str | None,
        Option(help="Make zones from this column of the buses, such as country.", metavar="COLUMN"),
    ] = None,
) -> Callable[[pypsa.Network], None]:
    return lambda n: None if zones_by is None else n.gtsp.add_zones(zones_by)


def flow_based(
    gsk: Annotated[
        str, Option(help="Generation shift keys: capacity, base or flat.", rich_help_panel=_FLOW_BASED)
    ] = "capacity",
    base: Annotated[
        str,
        Option(
            help="The base case: nodal, none, or a clearing's result.nc or store.",
            rich_help_panel=_FLOW_BASED,
        ),
    ] = "nodal",
    frm: Annotated[
        float, Option(help="The reliability margin, as a share of each limit.", rich_help_panel=_FLOW_BASED)
    ] = 0.0,
    min_ram: Annotated[
        float,
        Option(
            help="The minimum remaining available margin, as a share of each limit.",
            rich_help_panel=_FLOW_BASED,
        ),
    ] = 0.0,
    threshold: Annotated[
        float,
        Option(
            help="Ignore a limit inside a zone if its zone-to-zone PTDFs are below this.",
            rich_help_panel=_FLOW_BASED,
        ),
    ] = 0.05,
) -> dict[str, Any]:
    if base not in _BASES and not Path(base).exists():
        raise InputError(f"--base {base}: is neither nodal, none, nor a netCDF file that can be read.")
    case = _BASES[base] if base in _BASES else stored("--base", Path(base))
    return {"gsk": gsk, "base": case, "frm": frm, "min_ram": min_ram, "threshold": threshold}


@uses(
    n=inputs.market("clear", "zonal", preparing=zoning),
    domain=flow_based,
    settings=options.clearing,
    deliver=output,
)
def zonal(
    n: pypsa.Network,
    domain: dict[str, Any],
    settings: dict[str, Any],
    deliver: Output,
    method: Annotated[str, Option(help="ntc or flow_based.")] = "ntc",
    redispatch: Annotated[
        float | None,
        Option(help="Redispatch the schedule, at marginal cost plus this markup per MWh.", metavar="MARKUP"),
    ] = None,
    compare: Annotated[
        str | None,
        Option(
            help="Compare several designs instead of clearing one, such as nodal,ntc,flow_based.",
            metavar="DESIGNS",
        ),
    ] = None,
    ignore_coupling: Annotated[
        bool, Option("--ignore-coupling", help="Let redispatch ignore ramp and energy limits.")
    ] = False,
    store: options.StorePath = None,
) -> None:
    """Clear a market by zones and redispatch it, or compare that with the nodal market."""
    if store and (compare is not None or redispatch is not None):
        raise InputError("--store holds one clearing, so it cannot be used with --compare or --redispatch.")
    if compare is not None:
        designs = [design.strip() for design in compare.split(",")]
        table = n.gtsp.compare_designs(
            designs, redispatch or 0.0, ignore_coupling=ignore_coupling, **domain, **settings
        )
        return deliver(as_result(table))
    result = n.gtsp.clear_zonal(method, store=store, **domain, **settings)
    if redispatch is not None:
        markups = second_stage.Markups(redispatch, ignore_coupling=ignore_coupling)
        result = with_redispatch(
            result, second_stage.redispatch(n, result, markups, Options.parse(**settings))
        )
    return deliver(result)
