"""The command that settles rights against published prices."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from typer import Option
from typer.core import TyperCommand

from pypsa_gtsp.cli import inputs
from pypsa_gtsp.cli.groups import uses
from pypsa_gtsp.cli.output import Output, output
from pypsa_gtsp.errors import InputError, listing, suggestion, warn
from pypsa_gtsp.io.prices.reader import read_prices
from pypsa_gtsp.io.tables.components import read_rows
from pypsa_gtsp.io.tables.downloads import files_named
from pypsa_gtsp.io.tables.table import Dialect
from pypsa_gtsp.io.tables.workbook import MissingSheetError
from pypsa_gtsp.settlement.owners import ftrs_by_owner
from pypsa_gtsp.settlement.portfolio import settle_ftrs


class SeveralPaths(TyperCommand):
    """Takes several paths after one --prices or --ftrs, as a shell makes of a pattern."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        spelled_out: list[str] = []
        flag = ""
        for word in args:
            if word.startswith("-"):
                flag = word.partition("=")[0]
            elif flag in ("--prices", "--ftrs") and spelled_out[-1] != flag:
                spelled_out.append(flag)
            spelled_out.append(word)
        return super().parse_args(ctx, spelled_out)


@uses(layout=inputs.file_format, deliver=output)
def settle(
    ftrs: Annotated[
        list[Path], Option(help="Rights, or a market's auction results. One path or several.", metavar="PATH")
    ],
    prices: Annotated[
        list[Path], Option(help="Day-ahead prices: files, zips, folders or patterns.", metavar="PATH")
    ],
    layout: dict[str, Any],
    deliver: Output,
    component: Annotated[
        str | None, Option(help="lmp or congestion. By default, the price on which that market settles.")
    ] = None,
    timezone: Annotated[
        str | None,
        Option(
            help="The time zone of rights and plain price tables that do not state one. By default that of "
            "--market, or UTC."
        ),
    ] = None,
    start: Annotated[str | None, Option(help="The first day or time to settle, as YYYY-MM-DD.")] = None,
    end: Annotated[str | None, Option(help="The last day or time to settle.")] = None,
    owner: Annotated[
        list[str] | None, Option(help="Settle only this holder's rights. May be repeated.")
    ] = None,
    no_hourly: Annotated[bool, Option("--no-hourly", help="Leave the hourly payoffs out of --out.")] = False,
    ftrs_sheet: Annotated[str | None, Option(help="The sheet of the rights.")] = None,
    prices_sheet: Annotated[str | None, Option(help="The sheet of the prices. By default all.")] = None,
) -> None:
    """Settle rights against published prices, without a network. --out also writes owners.csv."""
    dialect = replace(Dialect(**layout), sheet=ftrs_sheet or layout["sheet"], timezone=timezone or None)
    shares_sheet = not (ftrs_sheet or prices_sheet) and all(path.suffix.lower() == ".xlsx" for path in prices)
    rights = pd.concat([_read_rights(file, dialect, shares_sheet) for file in files_named(ftrs)])
    held = _held_by(rights, owner) if owner else rights
    reading = {name: value for name, value in layout.items() if name not in ("term", "sheet")}
    table = read_prices(
        prices, component=component, timezone=timezone, sheet=prices_sheet or layout["sheet"], **reading
    )
    result = settle_ftrs(held, table, start=start, end=end)
    owners = ftrs_by_owner(result).to_dataframe().reset_index()
    deliver(result.drop_vars("payoff") if no_hourly else result, owners=owners)


def _read_rights(file: Path, dialect: Dialect, shares_sheet: bool) -> pd.DataFrame:
    """A --sheet that the rights lack is meant for the prices' workbook, which must then have it."""
    try:
        return read_rows("FTR", file, dialect)
    except MissingSheetError:
        if not shares_sheet:
            raise
    warn(f"{file}: has no sheet {dialect.sheet!r}, so --sheet applies only to the prices.")
    return read_rows("FTR", file, replace(dialect, sheet=None))


def _held_by(rights: pd.DataFrame, owners: list[str]) -> pd.DataFrame:
    known = sorted(set(rights.owner))
    for owner in owners:
        if owner not in known:
            holders = (
                f"Their owners are {listing(filter(None, known))}" if any(known) else "They name no owner"
            )
            raise InputError(
                f"--owner {owner}: holds none of the rights.{suggestion(owner, known)} {holders}."
            )
    return rights[rights.owner.isin(owners)]
