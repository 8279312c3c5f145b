"""The commands that clear a market."""

from pathlib import Path
from typing import Annotated, Any

import pypsa
from typer import Argument, Option

from pypsa_gtsp import examples
from pypsa_gtsp.cli import inputs, options
from pypsa_gtsp.cli.groups import uses
from pypsa_gtsp.cli.output import Output, output
from pypsa_gtsp.cli.stored import stored
from pypsa_gtsp.reporting.findings import REMARK, why_underfunded
from pypsa_gtsp.settlement.markets import settle
from pypsa_gtsp.settlement.markets.owners import profits_by_owner

MARKET = inputs.market("clear")

Mode = Annotated[
    str,
    Option(
        help="gtsp: transactions bid for transmission. tsp: every transaction is scheduled in full. "
        "unconstrained: lines have no limits."
    ),
]


@uses(deliver=output)
def demo(deliver: Output) -> None:
    """Clear the 14-bus example, with transactions that bid (GTSP) and that are scheduled in full (TSP)."""
    n = examples.ieee14()
    comparison = n.gtsp.compare()
    cleared = comparison.sel(mode="gtsp")
    comparison.attrs[REMARK] = why_underfunded(cleared, n.gtsp.ftr_funding(cleared))
    deliver(comparison)


@uses(n=MARKET, settings=options.clearing, deliver=output)
def clear(
    n: pypsa.Network,
    settings: dict[str, Any],
    deliver: Output,
    mode: Mode = "gtsp",
    store: options.StorePath = None,
    day_ahead: Annotated[
        Path | None,
        Option(help="Clear the real-time market that follows this stored result.", metavar="RESULT"),
    ] = None,
) -> None:
    """Clear a market, and report its schedules, prices, rents and FTR payoffs."""
    earlier = stored("--day-ahead", day_ahead) if day_ahead else None
    deliver(n.gtsp.clear(mode=mode, store=store, day_ahead=earlier, **settings))


@uses(deliver=output)
def settle_markets(
    day_ahead: Annotated[
        Path, Argument(help="The day-ahead result: a store, a file, or the folder of --out.")
    ],
    real_time: Annotated[Path, Argument(help="The result of clear --day-ahead.")],
    deliver: Output,
) -> None:
    """Settle the day-ahead schedule at day-ahead prices, and deviations from it at real-time prices."""
    settlement = settle.settle_markets(stored("DAY_AHEAD", day_ahead), stored("REAL_TIME", real_time))
    deliver(settlement, owners=profits_by_owner(settlement).reset_index())


@uses(n=MARKET, settings=options.clearing, deliver=output)
def compare(n: pypsa.Network, settings: dict[str, Any], deliver: Output) -> None:
    """Clear a market in all three modes, side by side."""
    deliver(n.gtsp.compare(**settings))
