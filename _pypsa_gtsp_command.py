"""The entry to the `pypsa-gtsp` command.

It stands outside the package, whose import must load PyPSA, so that `--help` and `--version` answer at once.
"""

import ast
import sys
from collections.abc import Callable
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

_MODULES = {
    "demo": "clearing",
    "clear": "clearing",
    "compare": "clearing",
    "explain": "explaining",
    "relieve": "relief",
    "zonal": "zonal",
    "value": "valuation",
    "check_ac": "ac_check",
}
"""For each command, the module of `pypsa_gtsp.cli` that holds the function of that name."""


def tree(find: Callable[[str, str], Callable[..., Any]]) -> tuple[typer.Typer, typer.Typer]:
    """Return the root and its group `ftr`. `find` gives the function of a module and command."""
    root = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    root.callback(epilog="Exit status: 0 done, 2 bad input, 3 infeasible, 1 otherwise.")(_root)
    for command, module in _MODULES.items():
        root.command(command.replace("_", "-"))(find(module, command))
    ftr = typer.Typer(no_args_is_help=True, help="Test, auction and settle financial transmission rights.")
    root.add_typer(ftr, name="ftr")
    return root, ftr


def main() -> None:
    if sys.argv[1:] in ([], ["--help"], ["--version"]):
        tree(_described)[0](prog_name="pypsa-gtsp")
    else:
        from pypsa_gtsp.cli import main as run

        run()


def _described(module: str, command: str) -> Callable[[], None]:
    """Stand in for a command with its docstring alone, which is read from its source."""
    spec = find_spec("pypsa_gtsp")
    assert spec
    assert spec.origin
    source = ast.parse((Path(spec.origin).parent / "cli" / f"{module}.py").read_text(encoding="utf-8"))
    function = next(
        node for node in source.body if isinstance(node, ast.FunctionDef) and node.name == command
    )

    def stand_in() -> None: ...

    stand_in.__doc__ = ast.get_docstring(function)
    return stand_in


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pypsa-gtsp {version('pypsa-gtsp')}")
        raise typer.Exit


def _root(
    _: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Clear pool and bilateral markets on a power grid, with prices, rents and transmission rights."""
