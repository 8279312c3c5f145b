"""The commands for financial transmission rights."""

from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import pypsa
from typer import Option

from pypsa_gtsp.auctions.rights.award import awarded_rights
from pypsa_gtsp.cli import options
from pypsa_gtsp.cli.options import uses
from pypsa_gtsp.cli.output import Output, output
from pypsa_gtsp.errors import InfeasibleError
from pypsa_gtsp.io.prices.reader import read_prices
from pypsa_gtsp.io.tables.components import read_table
from pypsa_gtsp.settlement.portfolio import settle_ftrs

Share = Annotated[float, Option(help="The share of every limit that rights may use.")]


@uses(n=options.market("check"), secure=options.security, deliver=output)
def check(n: pypsa.Network, secure: dict[str, Any], deliver: Output, capacity_share: Share = 1.0) -> None:
    """Test whether rights are simultaneously feasible. If not, the exit status is 3."""
    result = n.gtsp.ftr_feasibility(capacity_share=capacity_share, **secure)
    deliver(result)
    if not result.attrs["feasible"]:
        raise InfeasibleError("The rights are not simultaneously feasible.")


@uses(
    n=options.market("auction", aliases={"FTRBid": "--bids"}),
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
) -> None:
    """Auction rights to the highest bids, beside those held. --out has the awards as ftrs.csv."""
    result = n.gtsp.auction_ftrs(capacity_share=capacity_share, **secure, **weights)
    deliver(result, ftrs=awarded_rights(result).reset_index())


@uses(layout=options.file_format, deliver=output)
def settle(
    ftrs: Annotated[
        list[Path], Option(help="Rights, or ERCOT's auction results. May be repeated.", metavar="FILE")
    ],
    prices: Annotated[list[Path], Option(help="Hourly prices. May be repeated.", metavar="FILE")],
    layout: dict[str, Any],
    deliver: Output,
    component: Annotated[
        str | None, Option(help="lmp or congestion. By default, the price on which that market settles.")
    ] = None,
    timezone: Annotated[
        str | None, Option(help="The zone of rights and plain price tables that name none. By default UTC.")
    ] = None,
    start: Annotated[str | None, Option(help="The first day or time to settle, as YYYY-MM-DD.")] = None,
    end: Annotated[str | None, Option(help="The last day or time to settle.")] = None,
) -> None:
    """Settle rights against published prices, with no network."""
    rights = pd.concat([read_table("FTR", file, **layout) for file in ftrs])
    if timezone:
        rights["timezone"] = rights["timezone"].where(rights["timezone"].notna(), timezone)
    table = read_prices(prices, component=component, timezone=timezone, **layout)
    deliver(settle_ftrs(rights, table, start=start, end=end))
