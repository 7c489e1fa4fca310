"""`THALWEG_QGIS` has the prefixes of the QGIS installations to test in, separated by `:`."""

import pytest

from qgis_plugin.driving import PREFIXES, Qgis
from tools import plugin

_NONE = pytest.param(None, marks=pytest.mark.skip(reason="THALWEG_QGIS is not set"))


@pytest.fixture(scope="session", params=PREFIXES or [_NONE])
def prefix(request):
    return request.param


@pytest.fixture(scope="session")
def running(prefix, tmp_path_factory):
    folder = tmp_path_factory.mktemp("qgis")
    qgis = Qgis(prefix, plugin.build(folder, wheels=folder), folder / "Zoë's home")
    yield qgis
    qgis.close()


@pytest.fixture
def qgis(running, tmp_path, monkeypatch):
    """QGIS with an empty project, in a new current folder whose name is awkward."""
    folder = tmp_path / "Río Ñ 水"
    folder.mkdir()
    monkeypatch.chdir(folder)
    running.stall.unlink(missing_ok=True)
    running.clear()
    return running
