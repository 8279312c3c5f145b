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
        Option(
            "--separate-markets/--one-market", help="Whether each transaction's adjustments must sum to zero."
        ),
    ] = True,
    formulation: Annotated[str, Option(help="net or per_transaction.")] = "net",
    must_run: Annotated[
        bool, Option("--must-run", help="Find the offers without which the auction cannot clear.")
    ] = False,
    redispatch: Annotated[
        float | None,
        Option(
            help="Also let every generator move up or down, at marginal cost plus this markup per MWh.",
            metavar="MARKUP",
        ),
    ] = None,
) -> None:
    """Relieve congestion by an adjustment auction, and allocate the congestion to the transactions."""
    if redispatch is not None:
        n.gtsp.add_redispatch_offers(redispatch, **weights)
    deliver(n.gtsp.relieve(separate_markets, formulation, find_must_run=must_run, **secure, **weights))
