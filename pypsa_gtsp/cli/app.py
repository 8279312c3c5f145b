"""The commands, and the exit status of each way to end."""

from __future__ import annotations

import sys

import pypsa
import typer

from pypsa_gtsp.cli import clearing
from pypsa_gtsp.errors import InfeasibleError, InputError, SolverError

EXIT_STATUS = {InputError: 2, InfeasibleError: 3, SolverError: 1}

app = typer.Typer(
    help="Clear pool and bilateral markets on a power grid.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(clearing.demo)
app.command()(clearing.clear)


def main(arguments: list[str] | None = None) -> None:
    # PyPSA would otherwise look for its own updates online whenever a file is opened.
    pypsa.options.general.allow_network_requests = False
    try:
        app(arguments, prog_name="pypsa-gtsp")
    except (InputError, InfeasibleError, SolverError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(EXIT_STATUS[type(error)])
