"""`demo` and `clear`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from pypsa_gtsp import examples
from pypsa_gtsp.cli import tables
from pypsa_gtsp.io.networks import read_network
from pypsa_gtsp.io.results import write_result
from pypsa_gtsp.settlement.summary import summary

Table = Annotated[Path | None, typer.Option(help="CSV table, one row a component.")]


def demo() -> None:
    """Clear the 14-bus market, with transactions that bid (GTSP) beside transactions that all run (TSP)."""
    both = examples.ieee14().gtsp.compare().sel(mode=["gtsp", "tsp"])
    hour = both.isel(snapshot=0)
    tables.show("Totals", summary(both))
    tables.show("Transactions scheduled (MW)", hour["transactions"].p.to_pandas().T)
    tables.show("Transaction charges", hour["transactions"].charge.to_pandas().T)
    tables.show("Prices (per MWh)", hour["buses"].lmp.to_pandas().T)
    tables.show("FTR payoffs", hour["ftrs"].payoff.to_pandas().T)


def clear(
    network: Annotated[Path, typer.Argument(help="netCDF file, PyPSA CSV folder or MATPOWER case.")],
    transactions: Table = None,
    bids: Table = None,
    ftrs: Table = None,
    mode: Annotated[str, typer.Option(help="gtsp, tsp or unconstrained.")] = "gtsp",
    outages: Annotated[str | None, typer.Option(help="'all', or branches separated by commas.")] = None,
    out: Annotated[Path | None, typer.Option(help="Folder for the results.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the totals as one JSON object.")] = False,
) -> None:
    """Clear a market, and print its totals."""
    n = read_network(network)
    for kind, path in {"Transaction": transactions, "Bid": bids, "FTR": ftrs}.items():
        if path:
            n.gtsp.read(kind, path)
    result = n.gtsp.clear(mode=mode, outages=outages if outages in (None, "all") else str(outages).split(","))
    if out:
        write_result(result, out)
    if json:
        tables.print_json(result)
    else:
        tables.show("Totals", summary(result))
