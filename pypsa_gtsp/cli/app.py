"""The tree of commands, and the exit status of each way to end."""

import sys
import warnings
from importlib.metadata import version
from typing import Annotated, Any

import pypsa
import typer

from pypsa_gtsp.cli import (
    ac_check,
    capability,
    clearing,
    explaining,
    relief,
    rights,
    settling,
    valuation,
    zonal,
)
from pypsa_gtsp.errors import InfeasibleError, InputError, SolverError

_EXIT_STATUS = {InputError: 2, InfeasibleError: 3, SolverError: 1}
_COMMANDS = (
    clearing.demo,
    clearing.clear,
    clearing.compare,
    clearing.settle_markets,
    explaining.explain,
    relief.relieve,
    zonal.zonal,
    valuation.value,
    capability.capability,
    ac_check.check_ac,
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
ftr = typer.Typer(no_args_is_help=True, help="Test, auction and settle financial transmission rights.")
for command in _COMMANDS:
    app.command()(command)
app.add_typer(ftr, name="ftr")
for command in (rights.check, rights.auction):
    ftr.command()(command)
ftr.command(cls=settling.SeveralPaths)(settling.settle)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pypsa-gtsp {version('pypsa-gtsp')}")
        raise typer.Exit


_Version = typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)


@app.callback(epilog="Exit status: 0 done, 2 bad input, 3 infeasible, 1 otherwise.")
def _root(_: Annotated[bool, _Version] = False) -> None:
    """Clear pool and bilateral markets on a power grid, with prices, rents and transmission rights."""


def _print_warning(message: Warning | str, category: type[Warning], *_: Any) -> None:
    # Other warnings are from libraries to their programmers.
    if category is UserWarning:
        print(f"Warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    # PyPSA would otherwise look for its own updates online whenever a file is opened.
    pypsa.options.general.allow_network_requests = False
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _print_warning  # type: ignore[assignment]
            app(arguments, prog_name="pypsa-gtsp")
    except (InputError, InfeasibleError, SolverError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(next(status for kind, status in _EXIT_STATUS.items() if isinstance(error, kind)))
