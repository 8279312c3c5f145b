"""The commands that clear a market."""

from typing import Annotated, Any

import pypsa
from typer import Option

from pypsa_gtsp import examples
from pypsa_gtsp.cli import inputs, options
from pypsa_gtsp.cli.groups import uses
from pypsa_gtsp.cli.output import Output, output
from pypsa_gtsp.reporting.findings import REMARK, why_underfunded

MARKET = inputs.market("clear")

Mode = Annotated[
    str, Option(help="gtsp: transactions bid. tsp: all run in full. unconstrained: lines have no limits.")
]


@uses(deliver=output)
def demo(deliver: Output) -> None:
    """Clear the 14-bus example, with transactions that bid (GTSP) and that all run (TSP)."""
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
) -> None:
    """Clear a market, for its schedules, prices, rents and FTR payoffs."""
    deliver(n.gtsp.clear(mode=mode, store=store, **settings))


@uses(n=MARKET, settings=options.clearing, deliver=output)
def compare(n: pypsa.Network, settings: dict[str, Any], deliver: Output) -> None:
    """Clear a market in all three modes, side by side."""
    deliver(n.gtsp.compare(**settings))
