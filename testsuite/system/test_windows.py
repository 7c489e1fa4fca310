"""What Windows does differently. Where other systems can be asked the same, they are."""

import ctypes
import json
import os
import subprocess
import sys
import threading
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import rasterio.shutil
from numpy.testing import assert_array_equal

import pausing
import thalweg
from filing import COMMAND, ENV, contents, error, load, run, save
from terrains import terrain
from thalweg.files import direct, sql
from thalweg.system import console, memory, paths, processes
from thalweg.transfer import destination

Z = terrain(3, 300, 400).astype("f4")
FILL = "pflood --elevation z.tif --filled f.tif --overwrite"
only_there = pytest.mark.skipif(os.name != "nt", reason="It is about Windows alone")


@pytest.fixture(autouse=True)
def dem(folder):
    save("z.tif", Z)
    os.mkdir("scratch é")


@pytest.fixture
def pausing_env(tmp_path_factory):
    return pausing.environment(tmp_path_factory.mktemp("site"), ENV, "Writing files")


def in_a_console(key, words, env):
    driver = Path(__file__).with_name("in_a_console.py")
    command = [sys.executable, driver, key, *COMMAND, *words]
    flags = subprocess.CREATE_NO_WINDOW
    return json.loads(subprocess.check_output(command, env=env, creationflags=flags))


@only_there
@pytest.mark.parametrize(("key", "name"), [("0", "SIGINT"), ("1", "SIGBREAK")])
def test_ctrl_c_leaves_no_output_and_no_scratch(key, name, pausing_env):
    if name == "SIGBREAK" and hasattr(ctypes.windll.ntdll, "wine_get_version"):
        pytest.skip("Under Wine, Ctrl-Break ends the process that sends it")
    before = contents()
    words = "run", "z.tif", "out", "--memory=8", "--directory=scratch é"
    status, screen = in_a_console(key, words, pausing_env)
    assert status == 1
    assert f"Error: Stopped by {name}; no output was changed" in screen
    assert "Traceback" not in screen
    assert contents() == before
    assert sorted(os.listdir()) == ["scratch é", "z.tif"]
    assert os.listdir("scratch é") == []


@only_there
def test_the_console_shows_any_name():
    status, screen = in_a_console("-", ["run", "Łódź Волга.tif", "out"], ENV)
    assert status == 1
    assert "Error: Cannot read Łódź Волга.tif" in screen


@pytest.mark.parametrize("encoding", ["", "ascii", "cp1252"])
def test_any_name_can_be_printed_to_a_file(encoding):
    env = ENV | {"PYTHONIOENCODING": encoding, "LC_ALL": "C.UTF-8"}
    done = subprocess.run([*COMMAND, "run", "z.tif", "Łódź"], env=env, capture_output=True)
    assert done.returncode == 0
    assert "Łódź".encode(encoding or "utf-8", "backslashreplace") in done.stderr


def test_patterns_are_expanded_but_brackets_are_letters():
    for name in ("b[1].asc", "a[1].asc", "a1.asc"):
        Path(name).touch()
    assert console.expanded("*[1].asc") == ["a[1].asc", "b[1].asc"]
    for word in ("a[1].asc", "*.nc", "vrt://a1.asc?bands=1", "~", "%PATH%"):
        assert console.expanded(word) == [word]


@only_there
def test_the_command_expands_them():
    os.rename("z.tif", "z[1].tif")
    save("z1.tif", Z + 1)
    for word in ("z[1].tif", "z[?].tif"):
        subprocess.run([*COMMAND, *FILL.replace("z.tif", word).split()], env=ENV, check=True)
        assert_array_equal(load("f.tif"), thalweg.pflood(Z)["filled"])


@only_there
def test_an_output_that_is_open_is_refused_before_any_work():
    run(FILL)
    with open("f.tif", "rb"), mock.patch.object(destination.Drafts, "publish") as publish:
        assert "--filled f.tif: another program has it open; close it there" in error(FILL)
    publish.assert_not_called()


@only_there
@pytest.mark.parametrize("seconds", [0.2, None])
def test_an_output_that_is_opened_meanwhile_is_waited_for_but_not_for_long(seconds):
    line = f"{FILL} --depth d.tif"
    run(line)
    save("z.tif", Z + 1)
    real = destination.Drafts.publish
    opened = []

    def publish(drafts):
        opened.append(open("d.tif", "rb"))  # noqa: SIM115
        if seconds:
            threading.Timer(seconds, opened[0].close).start()
        real(drafts)

    with mock.patch.object(destination.Drafts, "publish", publish):
        if seconds:
            run(line)
        else:
            assert "--depth d.tif: another program has it open" in error(line)
    opened[0].close()
    assert_array_equal(load("f.tif"), thalweg.pflood(Z + 1 if seconds else Z)["filled"])


def test_the_next_run_removes_the_scratch_of_a_killed_one_but_not_of_a_living(pausing_env):
    words = [*COMMAND, "run", "z.tif", "out", "--memory=8", "--directory=scratch é"]
    with subprocess.Popen(words, env=pausing_env) as process:
        assert pausing.wait(process)
        run(f"{FILL} --directory 'scratch é'")
        [left] = Path("scratch é").iterdir()
        assert os.listdir(left)
        assert processes.is_alive(process.pid)
        assert not processes.is_alive(pausing.kill(process))
    assert left.exists()
    run(f"{FILL} --directory 'scratch é'")
    assert os.listdir("scratch é") == []


@pytest.mark.parametrize("name", ["été", "Łódź 川"])
def test_netcdf_is_read_and_written_in_any_folder(name):
    rasterio.shutil.copy("z.tif", "z.nc", "netCDF")
    os.mkdir(name)
    os.rename("z.nc", f"{name}/{name}.nc")
    run(f"pflood --elevation '{name}/{name}.nc' --filled f.tif --direction d.tif")
    assert_array_equal(load("f.tif"), thalweg.pflood(Z)["filled"])
    save("zones.tif", np.ones(Z.shape, "i4"))
    stats = "stats --direction d.tif --zones zones.tif --series z.tif"
    run(f"{stats} --series-table '{name}/川.nc'")
    assert Path(name, "川.nc").read_bytes().startswith(b"\x89HDF")
    assert len(os.listdir(name)) == 2


def test_files_are_told_apart_on_a_disk_that_numbers_none():
    save("y.tif", Z)
    with mock.patch.object(os, "stat", return_value=os.stat_result([0] * 10)):
        assert paths.identity("z.tif") == paths.identity("./z.tif") != paths.identity("y.tif")


def test_kernels_reach_gdal_and_sqlite_without_python():
    assert direct._library().GDALOpenEx
    assert sql._library().sqlite3_step


@pytest.mark.skipif(sys.platform == "darwin", reason="The process is not measured there")
def test_reserved_memory_counts_once_it_is_written():
    before = memory.resident()
    cells = np.frombuffer(memory.reserve(size := 80_000_000), np.uint8)
    assert memory.resident() - before < size / 4
    cells[:] = 1
    assert memory.own_peak() >= memory.resident() - size / 10 > before + size / 2
    del cells
    assert memory.resident() - before < size / 4
    assert memory.installed() > size
