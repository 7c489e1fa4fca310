import os
import signal
import subprocess
import zlib
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings

import thalweg
from grassy import Grass
from thalweg.native import cache
from thalweg.native.kernel import CHECKED

settings.register_profile(
    "seeded",
    deadline=None,
    max_examples=int(os.environ.get("THALWEG_EXAMPLES", 6 if CHECKED else 30)),
    derandomize=False,
    database=None,
    phases=[Phase.explicit, Phase.generate] + [Phase.shrink] * (not CHECKED),
    report_multiple_bugs=False,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Draw other examples whenever the library changes, and the same ones until then."""
    if config.option.hypothesis_seed is None:
        sources = sorted(Path(thalweg.__file__).parent.rglob("*.py"))
        config.option.hypothesis_seed = str(
            zlib.crc32(b"".join(map(Path.read_bytes, sources))) + CHECKED
        )


def pytest_report_header(config):
    return f"--hypothesis-seed={config.option.hypothesis_seed}, checked: {CHECKED}"


@pytest.fixture(scope="session", autouse=True)
def interruptible():
    """A shell's background job ignores Ctrl-C, and so would every run that a test starts."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def kernels():
    if not CHECKED:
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


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A new current folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def small_disk(tmp_path):
    """A folder on a disk of 4 MB."""
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", disk]).returncode:
        pytest.skip("mounting a small disk needs root")
    yield disk
    subprocess.run(["umount", disk], check=True)
