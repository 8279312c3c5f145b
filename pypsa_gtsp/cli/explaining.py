"""The command that says which constraints drive a price, a right or a bill."""

from pathlib import Path
from typing import Annotated, Any

import pypsa
import xarray as xr
from typer import Option

from pypsa_gtsp.clearing.uniqueness import PATH_KINDS
from pypsa_gtsp.cli import options
from pypsa_gtsp.cli.clearing import MARKET, Mode
from pypsa_gtsp.cli.groups import uses
from pypsa_gtsp.cli.output import Output, output
from pypsa_gtsp.cli.stored import stored_or_cleared
from pypsa_gtsp.components.variables import PRICE, attributes
from pypsa_gtsp.errors import InputError, require_choice
from pypsa_gtsp.explanations.positions import GROUP_OF_KIND
from pypsa_gtsp.reporting.findings import described
from pypsa_gtsp.settlement.constraints import CONSTRAINT, FIGURES, Constraints

_WHAT = "What to explain"


@uses(n=MARKET, settings=options.clearing, deliver=output)
def explain(
    n: pypsa.Network,
    settings: dict[str, Any],
    deliver: Output,
    source: Annotated[
        str | None, Option(help="The bus or hub where a path starts.", rich_help_panel=_WHAT)
    ] = None,
    sink: Annotated[str | None, Option(help="The bus or hub where it ends.", rich_help_panel=_WHAT)] = None,
    kind: Annotated[
        str | None,
        Option(help=f"Explain the money of one kind: {', '.join(GROUP_OF_KIND)}.", rich_help_panel=_WHAT),
    ] = None,
    name: Annotated[
        list[str] | None,
        Option(help="Explain only this component of --kind. May be repeated.", rich_help_panel=_WHAT),
    ] = None,
    ranges: Annotated[
        bool, Option("--ranges", help="Also find the prices that are not unique.", rich_help_panel=_WHAT)
    ] = False,
    result: Annotated[
        Path | None,
        Option(
            help="Use a stored result of this market instead of clearing it: result.nc, its folder, or a "
            "store.",
            metavar="FILE",
            rich_help_panel=_WHAT,
        ),
    ] = None,
    mode: Mode = "gtsp",
) -> None:
    """List the constraints that bind, or split a path's price or a portfolio's money among them."""
    if kind is not None:
        kind = next((known for known in GROUP_OF_KIND if known.lower() == kind.lower()), kind)
        require_choice(
            "--kind with --ranges" if ranges else "--kind", kind, PATH_KINDS if ranges else GROUP_OF_KIND
        )
    if (source is None) != (sink is None) or (kind and source is not None) or (name and not kind):
        raise InputError("Give either --source and --sink, or --kind with any --name, or none of them.")
    cleared = stored_or_cleared(n, result, mode, settings)
    subject: dict[str, Any] = {"source": source, "sink": sink, "kind": kind, "names": name}
    explained = n.gtsp.explain(cleared, **subject) if kind or source is not None else _constraints(n, cleared)
    deliver(explained.assign(n.gtsp.price_ranges(cleared, **subject)) if ranges else explained)


def _constraints(n: pypsa.Network, cleared: xr.DataTree) -> xr.Dataset:
    n.gtsp.constraints(cleared)  # refuses the result of another network
    table = described(cleared, priced := Constraints(cleared))
    data = {name: (CONSTRAINT, table[name].to_numpy(float), attributes(FIGURES, name)) for name in FIGURES}
    data["mean_absolute_price"] = CONSTRAINT, table.price.to_numpy(float), {"units": PRICE}
    direction = {"direction": (CONSTRAINT, table.direction.to_numpy(str))}
    return xr.Dataset(data, priced.coordinates() | direction, {"kind": "constraints"})
