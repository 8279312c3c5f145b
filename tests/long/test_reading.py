"""Whatever reads a store gives what it gives for the result in memory, and never reads a variable whole."""

import json
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from xarray.backends.zarr import ZarrArrayWrapper

import pypsa_gtsp as gtsp
from pypsa_gtsp import on_disk, progress
from pypsa_gtsp.cli import main
from tests.long.markets import independent, town
from tests.markets import triangle

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

HOURS = 6


@pytest.fixture(scope="module")
def cleared(tmp_path_factory):
    n, path = independent(HOURS), tmp_path_factory.mktemp("reading") / "year.zarr"
    n.set_scenarios({"wet": 0.3, "dry": 0.7})
    n.generators.loc[("dry", "Ga0"), "marginal_cost"] = 90
    n.lines["r"] = 0.001
    n.buses["v_nom"] = 380.0
    n.gtsp.clear(window=3, outages="all", penalty=50, store=path)
    return n, path, gtsp.open_result(path).compute()


READERS = {
    "summary": lambda n, r: gtsp.summary(r),
    "verify": lambda n, r: n.gtsp.verify(r, detail=True).ok.sort_index().to_frame(),
    "constraints": lambda n, r: n.gtsp.constraints(r),
    "path": lambda n, r: n.gtsp.explain(r, "a0", "a3"),
    "rights": lambda n, r: n.gtsp.explain(r, kind="FTR"),
    "owners": lambda n, r: gtsp.ftrs_by_owner(r),
    "owners by scenario": lambda n, r: gtsp.ftrs_by_owner(r, by_scenario=True),
    "funding": lambda n, r: n.gtsp.ftr_funding(r),
    "ac": lambda n, r: n.gtsp.check_ac(r, n.snapshots[2:4]),
    "report": lambda n, r: re.sub(r"base64,[^\"]*", "", gtsp.report(r, "report.html").read_text("utf-8")),
}


@pytest.mark.thorough
@pytest.mark.parametrize("reader", READERS)
def test_a_store_is_read_in_pieces_for_the_same_answer(reader, cleared, monkeypatch, tmp_path):
    (n, path, in_memory), whole, read = cleared, [], ZarrArrayWrapper.__getitem__

    def watched(self, key):
        values = read(self, key)
        if values.ndim == 3 and values.shape[1] == HOURS and values.size > on_disk.PIECE_SIZE:
            whole.append(self.get_array().path)
        return values

    monkeypatch.chdir(tmp_path)
    expected = READERS[reader](n, in_memory)
    monkeypatch.setattr(ZarrArrayWrapper, "__getitem__", watched)
    # A piece is then one window, and a variable of three names is too large to be read at once.
    monkeypatch.setattr(on_disk, "PIECE_SIZE", 30)
    monkeypatch.setattr(on_disk, "width_of", lambda groups: 10)
    found = READERS[reader](n, gtsp.open_result(path))
    assert whole == []
    if isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected)
    elif isinstance(expected, str):
        assert found == expected
    else:
        xr.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.thorough
@pytest.mark.parametrize("variable", ["buses/lmp", "ftrs/paid"])
def test_verify_finds_a_wrong_number_in_the_last_piece(variable, cleared, small_pieces):
    n, path, _ = cleared
    array = zarr.open_array(path / variable, mode="r+")
    right = array[:]
    array[(-1,) * array.ndim] += 5
    try:
        assert not n.gtsp.verify(gtsp.open_result(path)).ok.all()
    finally:
        array[:] = right


def two_months():
    """Two hours of January and one of February. The line binds in the last two, at 30 per MWh."""
    n = gtsp.examples.two_bus()
    n.set_snapshots(pd.date_range("2025-01-31 22:00", periods=3, freq="h"))
    n.loads_t.p_set[n.loads.index[0]] = [50.0, 400.0, 400.0]
    n.snapshot_weightings.iloc[2] = 2.0
    n.gtsp.add("FTR", "hedge", source="A", sink="B", mw=10)
    return n


@pytest.mark.thorough
def test_a_report_shows_months_and_durations(tmp_path):
    r = two_months().gtsp.clear()
    page = gtsp.report(r, tmp_path / "report.html").read_text("utf-8")
    text = " ".join(re.sub(r"<[^>]*>", " ", page).split())
    assert "Name Jan 2025 Feb 2025 Total hedge 300 600 900" in text
    assert "Jan 2025 2 10.00 17.50 25.00 3,000.00 300.00 Feb 2025 2 10.00 25.00 40.00 6,000.00 600.00" in text
    assert "Price duration" in page
    dearest = gtsp.plot.price_durations(r).patches[0].get_data()
    assert list(dearest.values) == pytest.approx([40, 40, 10])
    assert list(dearest.edges[-2:]) == [3, 4]
    (line,) = gtsp.plot.constraint_durations(r).patches
    assert (line.get_data().values[0], line.get_data().edges[-1]) == pytest.approx((30, 3))
    plt.close("all")


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as exit:
        main([*map(str, arguments)])
    printed = capsys.readouterr()
    return printed.err if exit.value.code else json.loads(printed.out)


@pytest.mark.thorough
def test_the_commands_write_and_read_a_store(store, tmp_path, capsys):
    two_months().export_to_netcdf(grid := tmp_path / "grid.nc")
    january = ("clear", grid, "--end", "2025-01", "--window", 1, "--store", store, "--json")
    assert run(capsys, *january, "--out", tmp_path / "out")["congestion_rent"] == pytest.approx(3000)
    assert gtsp.open_result(tmp_path / "out").buses.lmp.values.ravel() == pytest.approx([10, 10, 10, 40])
    assert "other inputs" in run(capsys, "clear", grid, "--window", 1, "--store", store)
    path = ("explain", grid, "--result", store, "--source", "A", "--sink", "B", "--json")
    assert run(capsys, *path)["price_difference"] == pytest.approx(15)
    assert run(capsys, *path, "--start", "2025-01-31 23:00")["price_difference"] == pytest.approx(30)
    assert "no snapshots between" in run(capsys, *path, "--start", "2025-02")
    assert "not both" in run(capsys, "clear", grid, "--workers", 2, "--scheduler", "anywhere")


@pytest.mark.parametrize(
    ("ends", "message"),
    [(("2031", None), "no snapshots from 2031 to the last"), ((None, "soon"), "to soon cannot be found")],
)
def test_a_span_without_snapshots_is_refused(ends, message):
    with pytest.raises(gtsp.InputError, match=message):
        triangle().gtsp.clear(slice(*ends))


def test_a_slice_of_numbered_snapshots_includes_both_ends():
    n = town([10] * 4, 5)
    n.set_snapshots(range(4))
    assert np.array_equal(n.gtsp.clear(slice("1", "2")).totals.snapshot, [1, 2])


def test_the_time_left_is_at_the_pace_of_this_run():
    """It took over 4 of 10 windows, and has needed a minute for each of two more."""
    now = [0.0]
    display = progress.Progress(get_time=lambda: now[0], disable=True)
    display.add_task("", total=10, completed=6, first=4)
    now[0] = 120.0
    assert str(progress._TimeLeft().render(display.tasks[0])) == "6 of 10, 0:04:00 left"
