import openpyxl
import pandas as pd
import pypsa
import pytest


@pytest.fixture
def write(tmp_path):
    """Write text, bytes, or a workbook from {sheet: rows}."""

    def write(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        if isinstance(content, dict):
            path, book = path.with_suffix(".xlsx"), openpyxl.Workbook()
            book.remove(book.active)
            for title, rows in content.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture(scope="session")
def _awkward_grid():
    n = pypsa.Network()
    n.set_snapshots(pd.date_range("2024-02-01", periods=2, freq="h"))
    n.add("Bus", ["7", "007", "NA", "Zürich", "8", "8.0"])
    n.add("Line", ["2", "L"], bus0="7", bus1=["007", "NA"], x=1, s_nom=100)
    n.add("Transformer", "2", bus0="007", bus1="NA", x=1, s_nom=100)
    return n


@pytest.fixture
def n(_awkward_grid):
    return _awkward_grid.copy()
