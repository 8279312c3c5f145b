"""The command for the AC check."""

from pathlib import Path
from typing import Annotated, Any

import pypsa
from typer import Option

from pypsa_gtsp.cli import options
from pypsa_gtsp.cli.clearing import MARKET, Mode
from pypsa_gtsp.cli.groups import uses
from pypsa_gtsp.cli.output import Output, output
from pypsa_gtsp.cli.stored import stored_or_cleared


@uses(n=MARKET, settings=options.clearing, deliver=output)
def check_ac(
    n: pypsa.Network,
    settings: dict[str, Any],
    deliver: Output,
    result: Annotated[
        Path | None,
        Option(
            help="Check a stored result of clear or relieve (result.nc or a store) instead of clearing.",
            metavar="FILE",
        ),
    ] = None,
    mode: Mode = "gtsp",
) -> None:
    """Clear a market, and run an AC power flow to find the overloads, voltages and losses."""
    deliver(n.gtsp.check_ac(stored_or_cleared(n, result, mode, settings)))
