"""The commands for financial transmission rights."""

from typing import Annotated, Any

import pypsa
from typer import Option

from pypsa_gtsp.auctions.rights.award import awarded_rights
from pypsa_gtsp.cli import inputs, options
from pypsa_gtsp.cli.groups import uses
from pypsa_gtsp.cli.output import Output, output
from pypsa_gtsp.errors import InfeasibleError

Share = Annotated[float, Option(help="The share of every limit that rights may use.")]


@uses(n=inputs.market("check"), secure=options.security, deliver=output)
def check(n: pypsa.Network, secure: dict[str, Any], deliver: Output, capacity_share: Share = 1.0) -> None:
    """Test whether rights are simultaneously feasible. If not, the exit status is 3."""
    result = n.gtsp.ftr_feasibility(capacity_share=capacity_share, **secure)
    deliver(result)
    if not result.attrs["feasible"]:
        raise InfeasibleError("The rights are not simultaneously feasible.")


@uses(
    n=inputs.market("auction", aliases={"FTRBid": "--bids"}),
    secure=options.security,
    weights=options.periods,
    deliver=output,
)
def auction(
    n: pypsa.Network,
    secure: dict[str, Any],
    weights: dict[str, Any],
    deliver: Output,
    capacity_share: Share = 1.0,
    offers: Annotated[
        bool, Option("--offers", help="Let capacity offers and candidate branches take part.")
    ] = False,
) -> None:
    """Auction new rights in addition to those already held. --out writes the awards to ftrs.csv."""
    result = n.gtsp.auction_ftrs(capacity_share=capacity_share, offers=offers, **secure, **weights)
    deliver(result, ftrs=awarded_rights(result).reset_index())
