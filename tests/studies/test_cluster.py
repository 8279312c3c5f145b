import numpy as np
import pytest

from tests.markets import triangle

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    scheduler = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **options
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_the_points_of_one_model_are_shared_out(client):
    n = triangle()
    n.gtsp.add("Transaction", "T", source="A", sink="B", mw=20, price=1)
    swept = n.gtsp.sweep("Transaction", "T", "price", [50, 10, 40, 20, 35], client=client)
    assert swept.transactions.p.values.ravel() == pytest.approx([20, 0, 20, 0, 20])


@pytest.mark.thorough
def test_scenarios_are_shared_out(client):
    n = triangle()
    n.gtsp.add("Transaction", "T", source="A", sink="B", mw=20, price=1)
    n.set_scenarios({"calm": 0.75, "cold": 0.25})
    n.loads["p_set"] = [100.0, 150.0]
    v = n.gtsp.value_generation("B", 40, 25, client=client)
    assert [v.value.item(), v.saturation_mw] == pytest.approx([0.75 * 150 + 0.25 * 600, 60])
    swept = n.gtsp.sweep("Transaction", "T", "price", [10, 40], client=client)
    np.testing.assert_allclose(swept.generators.p.sel(name="dear").squeeze("snapshot"), [[10, 60], [30, 80]])
