"""The command that values new generation and transfer capability."""

from typing import Annotated, Any

import pypsa
import xarray as xr
from typer import Option

from pypsa_gtsp.cli import options
from pypsa_gtsp.cli.clearing import MARKET, Mode
from pypsa_gtsp.cli.groups import uses
from pypsa_gtsp.cli.output import Output, output
from pypsa_gtsp.errors import InputError

_FORMS = (
    "Give --bus and --price for generation, --source and --sink for transfer capability, all four to "
    "weigh one against the other, or --best (with --price, for generation) to search for sites."
)


@uses(n=MARKET, settings=options.clearing, deliver=output)
def value(
    n: pypsa.Network,
    settings: dict[str, Any],
    deliver: Output,
    mw: Annotated[
        list[str], Option(help="The sizes to value. Repeat the option, or separate them with commas.")
    ],
    bus: Annotated[str | None, Option(help="The bus of the new generation.")] = None,
    price: Annotated[float | None, Option(help="Its cost per MWh.")] = None,
    source: Annotated[str | None, Option(help="Where the new transfer capability starts.")] = None,
    sink: Annotated[str | None, Option(help="Where it ends.")] = None,
    best: Annotated[
        int | None,
        Option(help="Find this many best sites: buses with --price, and pairs of buses without it."),
    ] = None,
    by_snapshot: Annotated[bool, Option("--by-snapshot", help="Give the values of each snapshot.")] = False,
    mode: Mode = "gtsp",
) -> None:
    """Find what new generation or transfer capability is worth, or where it is worth most."""
    try:
        sizes = [float(size) for text in mw for size in text.split(",")]
    except ValueError:
        raise InputError(f"--mw {' '.join(mw)}: sizes must be numbers.") from None
    if by_snapshot and best is not None:
        raise InputError("--best ranks sites over the whole horizon, so it does not go with --by-snapshot.")
    settings = settings | ({"by_snapshot": True} if by_snapshot else {})
    site = {"bus": bus, "price": price, "source": source, "sink": sink, "best": best}
    deliver(_valuation(n, sizes, {k: v for k, v in site.items() if v is not None}, settings | {"mode": mode}))


def _valuation(
    n: pypsa.Network, sizes: list[float], site: dict[str, Any], settings: dict[str, Any]
) -> xr.Dataset:
    if set(site) == {"bus", "price"}:
        return n.gtsp.value_generation(mw=sizes, **site, **settings)
    if set(site) == {"source", "sink"}:
        return n.gtsp.value_transfer(mw=sizes, **site, **settings)
    if set(site) == {"bus", "price", "source", "sink"}:
        if len(sizes) > 2:
            raise InputError("--mw takes one size for both, or the generation's and then the transfer's.")
        return n.gtsp.substitute(generation_mw=sizes[0], transfer_mw=sizes[-1], **site, **settings)
    if set(site) - {"price"} == {"best"}:
        if len(sizes) > 1:
            raise InputError("--best takes one size.")
        return n.gtsp.screen("generation" if "price" in site else "transfer", sizes[0], **site, **settings)
    raise InputError(_FORMS)
