"""The tree of commands, and the exit status of each way to end."""

import sys
import warnings
from importlib import import_module
from typing import Any

import pypsa

from _pypsa_gtsp_command import tree
from pypsa_gtsp.cli import rights, settling
from pypsa_gtsp.errors import InfeasibleError, InputError, SolverError

_EXIT_STATUS = {InputError: 2, InfeasibleError: 3, SolverError: 1}

app, ftr = tree(lambda module, command: getattr(import_module(f"pypsa_gtsp.cli.{module}"), command))
for command in (rights.check, rights.auction):
    ftr.command()(command)
ftr.command(cls=settling.SeveralPaths)(settling.settle)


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
