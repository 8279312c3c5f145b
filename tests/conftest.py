import gc
import os
from fnmatch import fnmatchcase
from pathlib import Path

import pypsa
import pytest
from hypothesis import settings

pypsa.options.general.allow_network_requests = False

# Building a model makes a great many short-lived objects, so collect them less often.
gc.set_threshold(50_000, 20, 20)

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


@pytest.fixture
def networks():
    folder = os.environ.get("GTSP_NETWORKS")
    if not folder:
        pytest.skip("GTSP_NETWORKS is not set")
    return Path(folder)


@pytest.fixture
def scigrid(networks):
    return pypsa.Network(networks / "scigrid-de.nc")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # What the imports made lives to the end, so no collection need look at it.
    gc.freeze()
    for item in items:
        marker = item.get_closest_marker("quick_cases")
        if marker and not any(fnmatchcase(item.callspec.id, pattern) for pattern in marker.args):
            item.add_marker("thorough")
