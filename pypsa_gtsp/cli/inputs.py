"""The options that name a network, its tables, and how to read them."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import pypsa
import typer
from typer import Option

from pypsa_gtsp.cli.groups import Group, uses, with_parameters
from pypsa_gtsp.cli.options import Monitored, SkipUnsupported
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.components.operators import OPERATORS
from pypsa_gtsp.errors import InputError, require_choice
from pypsa_gtsp.io.grids.networks import read_network
from pypsa_gtsp.io.grids.psse.mon_file import add_missing_interfaces

_TABLES = "Market tables (CSV, TSV or xlsx; each may be repeated)"
_FILES = "Ambiguous files"
_GRIDS = "Other tools' files"


def file_format(
    day_first: Annotated[
        bool | None,
        Option("--day-first/--month-first", help="How to read 01/02/2025.", rich_help_panel=_FILES),
    ] = None,
    decimal: Annotated[
        str | None, Option(help="The decimal mark: '.' or ','.", rich_help_panel=_FILES)
    ] = None,
    encoding: Annotated[
        str | None, Option(help="The text encoding, such as cp1250.", rich_help_panel=_FILES)
    ] = None,
    sheet: Annotated[str | None, Option(help="The sheet of each workbook.", rich_help_panel=_FILES)] = None,
    market: Annotated[
        str | None,
        Option(
            help=f"Use this market's time zone and time-of-use classes: {', '.join(OPERATORS)}.",
            rich_help_panel=_FILES,
        ),
    ] = None,
    term: Annotated[
        str | None,
        Option(
            help="The term of rights without dates: 2024-02, or 2024-06-01/2025-05-31.",
            rich_help_panel=_FILES,
        ),
    ] = None,
) -> dict[str, Any]:
    return {
        "day_first": day_first,
        "decimal": decimal,
        "encoding": encoding,
        "sheet": sheet,
        "market": market,
        "term": term,
    }


def grid_format(
    emergency_rating: Annotated[
        str | None,
        Option(help="The ratings that hold after an outage, such as rateB.", rich_help_panel=_GRIDS),
    ] = None,
    interfaces: Annotated[
        bool | None, Option(help="Read MATPOWER's table 'if' as flowgates.", rich_help_panel=_GRIDS)
    ] = None,
    soft_limits: Annotated[
        bool | None, Option(help="Read MATPOWER's table 'softlims' as penalties.", rich_help_panel=_GRIDS)
    ] = None,
    case_reserves: Annotated[
        bool | None, Option(help="Read MATPOWER's table 'reserves'.", rich_help_panel=_GRIDS)
    ] = None,
    scenarios: Annotated[
        Path | None,
        Option(
            help="Read a MATPOWER change table of loads as snapshots.", metavar="FILE", rich_help_panel=_GRIDS
        ),
    ] = None,
    stage: Annotated[
        str | None,
        Option(help="Which RTS-GMLC series to read: day_ahead or real_time.", rich_help_panel=_GRIDS),
    ] = None,
    names: Annotated[
        str | None,
        Option(help="Name pandapower's elements by their 'name' or their 'index'.", rich_help_panel=_GRIDS),
    ] = None,
    max_loading_percent: Annotated[
        float | None,
        Option(help="The loading limit for pandapower branches that have none.", rich_help_panel=_GRIDS),
    ] = None,
) -> dict[str, Any]:
    matpower = {
        "emergency_rating": emergency_rating,
        "interfaces": interfaces,
        "soft_limits": soft_limits,
        "reserves": case_reserves,
        "scenarios": scenarios,
    }
    return matpower | {"stage": stage, "names": names, "max_loading_percent": max_loading_percent}


def _as_it_is() -> Callable[[pypsa.Network], None]:
    return lambda n: None


def market(*commands: str, aliases: Mapping[str, str] | None = None, preparing: Group = _as_it_is) -> Group:
    """Return the group that reads a network, with one option for each kind that some commands take.

    The group `preparing` gives what is done to the network before the tables are read.
    """
    flags = {
        name: kind.list_name.replace("_", "-")
        for name, kind in KINDS.items()
        if {*commands} & {*kind.commands}
    }

    def table_option(kind: str) -> inspect.Parameter:
        names = [f"--{flags[kind]}", *([aliases[kind]] if aliases and kind in aliases else [])]
        option = Option(*names, help=KINDS[kind].description, metavar="FILE", rich_help_panel=_TABLES)
        annotation = Annotated[list[Path] | None, option]
        return inspect.Parameter(
            f"table_{kind.lower()}", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
        )

    def tables(**paths: list[Path] | None) -> dict[str, list[Path]]:
        return {kind: path for kind in flags if (path := paths[f"table_{kind.lower()}"])}

    @uses(
        paths=with_parameters(tables, [table_option(kind) for kind in flags]),
        layout=file_format,
        importing=grid_format,
        prepare=preparing,
    )
    def read(
        network: Annotated[
            Path,
            typer.Argument(
                help="A netCDF file, a PyPSA CSV folder, an RTS-GMLC folder, "
                "or a file of MATPOWER, PSS/E, pandapower or UnitCommitment.jl."
            ),
        ],
        paths: dict[str, list[Path]],
        layout: dict[str, Any],
        importing: dict[str, Any],
        prepare: Callable[[pypsa.Network], None],
        series: Annotated[
            list[str] | None,
            Option(
                help="Time series, as transactions=FILE or transactions.mw=FILE. May be repeated.",
                metavar="TABLE=FILE",
                rich_help_panel=_TABLES,
            ),
        ] = None,
        monitored: Monitored = None,
        skip_unsupported: SkipUnsupported = False,
    ) -> pypsa.Network:
        by_table = _series_files(series or [], [flags[kind] for kind in paths])
        # A change table numbers the rows of its case, so the case's reader takes it.
        if changes := [
            file for file in paths.get("Contingency", []) if file.suffix.lower() in (".m", ".mat")
        ]:
            if len(changes) > 1:
                raise InputError(f"--contingencies takes one change table, but there are {len(changes)}.")
            paths["Contingency"] = [file for file in paths["Contingency"] if file not in changes]
            importing = importing | {"contingencies": changes[0]}
        prepare(n := read_network(network, **importing))
        for kind, files in paths.items():
            if len(files) > 1 and flags[kind] in by_table:
                raise InputError(f"--series goes with one --{flags[kind]} file, but there are {len(files)}.")
            for file in files:
                n.gtsp.read(
                    kind, file, series=by_table.get(flags[kind]), skip_unsupported=skip_unsupported, **layout
                )
        if monitored and monitored.suffix.lower() == ".mon":
            add_missing_interfaces(n, monitored, skip_unsupported)
        return n

    return read


def _series_files(entries: list[str], tables: list[str]) -> dict[str, Any]:
    """For each table, a list of files that name their attributes, or a file for each attribute."""
    found: dict[str, Any] = {}
    for entry in entries:
        target, _, file = entry.partition("=")
        table, _, attribute = target.partition(".")
        if not file or not tables:
            raise InputError(f"--series {entry}: write TABLE=FILE or TABLE.ATTRIBUTE=FILE, beside --TABLE.")
        require_choice("The table of --series", table, tables)
        files = found.setdefault(table, {} if attribute else [])
        if isinstance(files, dict) != bool(attribute) or attribute in files:
            raise InputError(
                f"--series {entry}: name a different attribute for each file of {table}, or for none."
            )
        found[table] = files | {attribute: Path(file)} if attribute else [*files, Path(file)]
    return found
