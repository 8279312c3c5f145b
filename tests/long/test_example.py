"""The manual's study of a year, on two days."""

import runpy
from pathlib import Path

import pytest

import pypsa_gtsp as gtsp

SCRIPT = Path(__file__).parents[2] / "examples" / "year_of_rights.py"


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:The schedule is not proven optimal")
def test_the_study_verifies_and_its_auctioned_rights_are_funded(networks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example, n = (
        runpy.run_path(str(SCRIPT)),
        gtsp.read_rts_gmlc(networks / "rts-gmlc", "2020-07-05", "2020-07-06"),
    )
    r = example["clear"](n, partitions=2, workers=1)
    assert n.gtsp.verify(r).ok.all()
    settled = example["settle"](n, r, slice("2020-07-05", "2020-07-05"), slice("2020-07-06", "2020-07-06"))
    assert settled.ftrs.sizes["name"]
    assert settled.totals.ftr_shortfall.sum() == pytest.approx(0, abs=1e-6)
