"""Print results."""

from __future__ import annotations

import json

import pandas as pd
import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from pypsa_gtsp.settlement.summary import horizon_totals


def show(title: str, frame: pd.DataFrame) -> None:
    table = Table("", box=box.SIMPLE_HEAD, title=title, title_justify="left", min_width=len(title))
    for column in frame.columns:
        table.add_column(Text(str(column)), justify="right")
    for name, row in frame.iterrows():
        table.add_row(Text(str(name)), *(f"{value:z,.2f}" for value in row))
    Console().print(table)


def print_json(result: xr.DataTree) -> None:
    print(json.dumps({name: total.item() for name, total in horizon_totals(result).items()}))
