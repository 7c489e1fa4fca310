"""Installing from the zip's own wheel, in a real QGIS. The packages come from pip's index."""

import os
import subprocess
import sys

import pytest
from numpy.testing import assert_array_equal

from filing import load, save
from qgis_plugin.driving import Qgis
from tools import plugin
from tools.install import CHECKOUT
from valley import valley


@pytest.fixture(scope="session")
def archive(tmp_path_factory, pytestconfig):
    folder = tmp_path_factory.mktemp("dist")
    if pytestconfig.option.wheel:
        return plugin.build(folder, wheels=CHECKOUT / "dist")
    env = {name: text for name, text in os.environ.items() if name != "PYTHONPATH"}
    build = [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", folder, CHECKOUT]
    subprocess.run(build, env=env | {"THALWEG_TARGETS": "native"}, check=True)
    return plugin.build(folder, wheels=folder)


@pytest.fixture
def bare(prefix, archive, folder):
    """QGIS with no command."""
    qgis = Qgis(prefix, archive, folder / "Zoë's home", has_command=False)
    yield qgis
    qgis.close()


def test_installing(bare):
    values = {"elevation": save("z.tif", valley()), "filled": "filled.tif"}
    home = bare.profile / "thalweg"
    said = bare.error("pflood", **values)
    assert 'not installed yet: run "Install Thalweg"' in said and not home.exists()
    assert "needs Python 3.11" in bare.error("install", python="/bin/true")

    before = bare.python()
    assert bare.attempt("install", stop="Collecting")["errors"] == [
        "Cancelled; nothing was changed"
    ]
    assert os.listdir(home) == []
    assert bare.error("pflood", **values) == said

    assert bare.run("install")["installed"].startswith(str(home))
    installed = sorted(os.listdir(home))
    assert len(installed) == 2
    assert bare.python() == before and before["imported"] == []
    assert not (bare.home / ".local/lib").exists()

    assert bare.attempt("install", stop="Collecting")["results"] is None
    [wheel] = (bare.profile / "python/plugins/thalweg_qgis/wheels").iterdir()
    wheel.write_bytes(b"damaged")
    assert "Thalweg was not installed" in bare.error("install")
    assert sorted(os.listdir(home)) == installed
    assert_array_equal(load(bare.run("pflood", **values)["filled"]), valley())


def test_installing_with_qgis_process_replaces_an_earlier_one(bare):
    home = bare.profile / "thalweg"
    (home / "env-earlier").mkdir(parents=True)
    (home / "current").write_text("env-earlier")
    status, _, errors = bare.process("run", "thalweg:install")
    assert status == 0, errors
    assert not (home / "env-earlier").exists()
    values = f"--elevation={save('z.tif', valley())}", "--filled=filled.tif"
    assert bare.process("run", "thalweg:pflood", *values)[0] == 0
    assert_array_equal(load("filled.tif"), valley())
