import os
from pathlib import Path

import pypsa
import pytest
from hypothesis import settings

pypsa.options.general.allow_network_requests = False

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


@pytest.fixture
def scigrid():
    folder = os.environ.get("PYPSA_GTSP_NETWORKS")
    if not folder:
        pytest.skip("PYPSA_GTSP_NETWORKS is not set")
    return pypsa.Network(Path(folder) / "scigrid-de.nc")
