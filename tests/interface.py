"""Describe the public interface. `python -m tests.interface` on a released commit writes its record."""

import inspect
import json

import pandas as pd
import typer
import xarray as xr

import pypsa_gtsp as gtsp
from pypsa_gtsp.cli.app import app
from pypsa_gtsp.components.kinds import KINDS


def signatures():
    """For each function, its parameters as [name, kind, default]."""
    spaces = {"gtsp": gtsp, "plot": gtsp.plot, "examples": gtsp.examples}
    public = {
        f"{prefix}.{name}": getattr(space, name) for prefix, space in spaces.items() for name in space.__all__
    }
    public |= {f"n.gtsp.{name}": f for name, f in inspect.getmembers(gtsp.MarketAccessor) if name[0] != "_"}
    return {
        name: [
            f"{p.name} {p.kind.name.lower()} {'required' if p.default is p.empty else repr(p.default)}"
            for p in parameters
        ]
        for name, function in public.items()
        for parameters in [
            inspect.signature(function).parameters.values() if inspect.isfunction(function) else []
        ]
    }


def attributes():
    return {
        name: [f"{a.name} {'required' if a.required else repr(a.default)}" for a in kind.attributes.values()]
        for name, kind in KINDS.items()
    }


def flags(command=None, name="pypsa-gtsp"):
    command = command or typer.main.get_command(app)
    found = {name: [f"{flag} {p.default!r}" for p in command.params for flag in (*p.opts, *p.secondary_opts)]}
    for word, subcommand in getattr(command, "commands", {}).items():
        found |= flags(subcommand, f"{name} {word}")
    return found


def results():
    n = gtsp.examples.ieee14()
    n.gtsp.remove("FTR", n.gtsp.table("FTR").index)
    n.gtsp.add("FTR", "f", source="1", sink="10", mw=1)
    n.gtsp.add("FTRBid", "b", source="1", sink="10", mw=500, price=1)
    r, relief = n.gtsp.clear(outages="all"), gtsp.examples.adjustment_three_bus()
    prices = pd.DataFrame({"1": [1.0], "10": [2.0]}, pd.date_range("2025-01-01", periods=1, freq="h"))
    both = {"bus": "10", "price": 5, "source": "1", "sink": "10"}
    made = {
        "clear": r,
        "sweep_volume": n.gtsp.sweep_volume([1]),
        "relieve": relief.gtsp.relieve(formulation="per_transaction"),
        "ftr_feasibility": n.gtsp.ftr_feasibility(),
        "auction_ftrs": n.gtsp.auction_ftrs(),
        "ftr_funding": n.gtsp.ftr_funding(r),
        "ftrs_by_owner": gtsp.ftrs_by_owner(r),
        "hedge_view": gtsp.hedge_view(r),
        "settle_ftrs": gtsp.settle_ftrs(n.gtsp.table("FTR"), prices),
        "value_generation": n.gtsp.value_generation("10", 5, 5),
        "screen": n.gtsp.screen("transfer", 5, best=0),
        "substitute": n.gtsp.substitute(generation_mw=0, transfer_mw=0, **both),
    }
    found = {"summary": list(gtsp.summary(r).index)}
    for call, result in made.items():
        for path, node in (
            result if isinstance(result, xr.DataTree) else xr.DataTree(result)
        ).subtree_with_keys:
            names = [f"{name}({', '.join(values.dims)})" for name, values in node.variables.items()]
            found[f"{call} {path}"] = names + [f"attrs[{name}]" for name in node.attrs]
    return found


PARTS = {part.__name__: part for part in (signatures, attributes, flags, results)}

if __name__ == "__main__":
    lines = [
        f"{json.dumps(f'{part}: {name}')}: {json.dumps(items)}"
        for part, describe in PARTS.items()
        for name, items in describe().items()
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
