"""The command for the adjustment auction."""

from typing import Annotated, Any

import pypsa
from typer import Option

from pypsa_gtsp.cli import inputs, options
from pypsa_gtsp.cli.groups import uses
from pypsa_gtsp.cli.output import Output, output

_MARKET = inputs.market("relieve", aliases={"AdjustmentOffer": "--offers"})


@uses(n=_MARKET, secure=options.soft_security, weights=options.periods, deliver=output)
def relieve(
    n: pypsa.Network,
    secure: dict[str, Any],
    weights: dict[str, Any],
    deliver: Output,
    separate_markets: Annotated[
        bool,
        Option("--separate-markets/--one-market", help="Whether each transaction's adjustments must cancel."),
    ] = True,
    formulation: Annotated[str, Option(help="net or per_transaction.")] = "net",
    must_run: Annotated[
        bool, Option("--must-run", help="Find the offers that it cannot do without.")
    ] = False,
    redispatch: Annotated[
        float | None,
        Option(
            help="Also offer the generators' room, at marginal cost and this markup per MWh.",
            metavar="MARKUP",
        ),
    ] = None,
) -> None:
    """Relieve congestion by an adjustment auction, and allocate it to the transactions."""
    if redispatch is not None:
        n.gtsp.add_redispatch_offers(redispatch, **weights)
    deliver(n.gtsp.relieve(separate_markets, formulation, find_must_run=must_run, **secure, **weights))
