import os

import pytest
from hypothesis import HealthCheck, Phase, settings

from grassy import Grass
from thalweg.native import cache

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=int(os.environ.get("THALWEG_EXAMPLES", 40)),
    database=None,
    phases=[Phase.explicit, Phase.generate],
    report_multiple_bugs=False,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def kernels():
    cache.compile_missing()


@pytest.fixture
def grass(tmp_path):
    """A new GRASS project in metres."""
    with Grass(tmp_path / "project", "EPSG:32633") as session:
        yield session


@pytest.fixture
def latlon(tmp_path):
    """A new GRASS project in degrees."""
    with Grass(tmp_path / "degrees", "EPSG:4326") as session:
        yield session
