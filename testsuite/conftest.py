import os
import signal
import subprocess
import sys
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


#: What tests the GRASS modules or the checkout itself, and so has nothing to say of a wheel.
NOT_OF_A_WHEEL = "gis", "test_docs.py", "test_install.py", "test_layers.py", "test_catalogue.py"


def pytest_addoption(parser):
    parser.addoption(
        "--wheel",
        action="store_true",
        help="Test an installed wheel, where there is nothing but Python; remove lib first.",
    )


def pytest_ignore_collect(collection_path, config):
    return (config.option.wheel and collection_path.name in NOT_OF_A_WHEEL) or None


def pytest_collection_modifyitems(config, items):
    def needs_more(item):
        is_marked = item.get_closest_marker("slow") or item.get_closest_marker("debian")
        return is_marked or {"grass", "latlon", "project"} & set(item.fixturenames)

    if config.option.wheel:
        config.hook.pytest_deselected(items=list(filter(needs_more, items)))
        items[:] = [item for item in items if not needs_more(item)]


def pytest_runtest_setup(item):
    if os.name == "nt" and (mark := item.get_closest_marker("posix")):
        pytest.skip(f"Windows has no {mark.args[0]}")


def pytest_configure(config):
    """Draw other examples whenever the library changes, and the same ones until then."""
    if config.option.wheel and not Path(thalweg.__file__).is_relative_to(sys.prefix):
        raise pytest.UsageError(f"{thalweg.__file__} is not from an installed wheel")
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


@pytest.fixture(scope="session", autouse=True)
def netcdf_names():
    """On Windows, xarray cannot open netCDF in folders with accents. Thalweg gets no help."""
    if os.name != "nt":
        return
    import netCDF4

    from thalweg.system import windows

    class Dataset(netCDF4.Dataset):
        def __init__(self, path, *arguments, **named):
            is_ours = sys._getframe(1).f_globals["__name__"].startswith("thalweg")
            if not is_ours:
                folder, name = os.path.split(os.path.abspath(path))
                path = os.path.join(windows.short_name(folder), name)
            super().__init__(path, *arguments, **named)

    netCDF4.Dataset = Dataset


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
    command = ["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", disk]
    if sys.platform != "linux" or subprocess.run(command).returncode:
        pytest.skip("mounting a small disk needs Linux and root")
    yield disk
    subprocess.run(["umount", disk], check=True)
