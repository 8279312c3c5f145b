"""The command that finds how much more the grid can carry."""

from pathlib import Path
from typing import Annotated, Any

import pypsa
from typer import Option

from pypsa_gtsp.cli import inputs, options
from pypsa_gtsp.cli.groups import uses
from pypsa_gtsp.cli.output import Output, output
from pypsa_gtsp.cli.stored import stored
from pypsa_gtsp.cli.zonal import zoning
from pypsa_gtsp.components.references import Directory


@uses(n=inputs.market("clear", "zonal", preparing=zoning), secure=options.security, deliver=output)
def capability(
    n: pypsa.Network,
    secure: dict[str, Any],
    deliver: Output,
    sink: Annotated[str, Option(help="The bus, hub or zone that takes the power. Zone:A is the zone A.")],
    source: Annotated[
        list[str] | None,
        Option(help="A bus, hub or zone that sends the power. May be repeated. By default, every grid bus."),
    ] = None,
    base: Annotated[
        Path | None,
        Option(
            help="Add the transfer to the flows of this result.nc, or its folder. By default, there are no "
            "flows.",
            metavar="FILE",
        ),
    ] = None,
    threshold: Annotated[float, Option(help="Ignore limits whose shift factor is below this.")] = 0.03,
) -> None:
    """Find how many more MW can go from each source to a sink, and which limit sets that."""
    sources = [_end(text) for text in source] if source else [("Bus", bus) for bus in Directory(n).grid_buses]
    flows = stored("--base", base) if base else None
    ends = sources[0] if source and len(source) == 1 else sources
    deliver(n.gtsp.transfer_capability(ends, _end(sink), flows, threshold, **secure))


def _end(text: str) -> str | tuple[str, str]:
    kind, colon, name = text.partition(":")
    return (kind, name) if colon and kind in ("Bus", "Hub", "Zone") else text
