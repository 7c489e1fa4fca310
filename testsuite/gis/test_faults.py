"""Runs that are cut short end with one error and nothing lost."""

import contextlib
import glob
import os
import signal
import time

import psutil
import pytest

import pausing
from benchmarks import terrains
from grassy import Grass

JOBS = {
    "r.terraflow.py elevation=z accumulation=old direction=new": "Accumulating",
    "r.pflood elevation=z breached=old direction=new": "Flooding",
    "r.emflow elevation=z accumulation=old direction=new": "Flooding",
    "r.pfafstetter elevation=z output=old basin=new": "Listing",
}
POLYGONS = "r.pfafstetter elevation=z output=old vector=v depth=2"


@pytest.fixture(scope="module")
def big(tmp_path_factory):
    with Grass(tmp_path_factory.mktemp("faults") / "project", "EPSG:32633") as grass:
        grass.run("g.rename", raster=terrains.load(grass, "lidar", (3500, 3500)) + ",z")
        grass.run("r.mapcalc", expression="old = 1")
        yield grass


def reach(grass, command, point):
    """Start a command at a small budget; return it and its processes, paused at a point."""
    run = grass.start(*command.split(), "--o", memory=8, pauses=[point])
    assert pausing.wait(run), f"it never came to {point}"
    root = psutil.Process(run.pid)
    return run, [root, *root.children(recursive=True)]


def ended(grass, before, run, family):
    """The error of a run that is let go on, which must leave no process."""
    pausing.resume(run)
    while pausing.wait(run):
        pausing.resume(run)
    said = run.communicate()[1]
    assert not [process for process in family if process.is_running()]
    return grass.failure(before, run.returncode, said)


@pytest.mark.parametrize("command", JOBS)
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal(big, command, stop):
    before = big.maps()
    for phase in ("Reading", JOBS[command], "Writing")[stop == signal.SIGTERM :]:
        run, family = reach(big, command, phase)
        # Ctrl-C goes to the whole group.
        (os.killpg if stop == signal.SIGINT else os.kill)(run.pid, stop)
        assert f"Stopped by {stop.name}" in ended(big, before, run, family)


def test_a_signal_while_polygons_are_drawn(big):
    before = big.maps()
    run, family = reach(big, POLYGONS, "r.to.vect")
    run.terminate()
    assert "Stopped by SIGTERM" in ended(big, before, run, family)


@pytest.mark.parametrize("command", JOBS)
def test_a_killed_helper(big, command):
    before = big.maps()
    for phase in ("Reading", "Writing"):
        run, family = reach(big, command, phase)
        family[1].kill()
        assert "ended unexpectedly" in ended(big, before, run, family)


def test_faults_while_libraster_reads_and_writes(big, monkeypatch):
    monkeypatch.setitem(big.env, "GRASS_COMPRESSOR", "LZ4")
    big.run("r.mapcalc", expression="other = z")
    command, before = "r.pflood elevation=other filled=old depth=new", big.maps()
    for phase in ("Reading", "Writing"):
        for helper in (1, -1):
            run, family = reach(big, command, phase)
            sorted(family, key=lambda process: process.create_time())[helper].kill()
            assert "ended unexpectedly" in ended(big, before, run, family)
        run, family = reach(big, command, phase)
        run.terminate()
        assert "Stopped by SIGTERM" in ended(big, before, run, family)
    said = big.error("prlimit", "--fsize=1000000", *command.split(), "--o", memory=2000)
    assert "File too large" in said


@pytest.mark.parametrize("command", JOBS)
def test_a_damaged_scratch_block(big, command):
    before = big.maps()
    run, family = reach(big, command, "")
    pausing.resume(run)
    # A block may also be in memory, or be freed unread, so damage goes on until it is met.
    while pausing.wait(run):
        for path in glob.glob(f"{big.mapset}/.tmp/*/thalweg-scratch-*/*"):
            if os.path.basename(path).startswith(("map", "pages")):
                with contextlib.suppress(OSError), open(path, "r+b") as file:
                    file.write(b"x" * os.path.getsize(path))
        pausing.resume(run)
    assert "is damaged" in ended(big, before, run, family)


@pytest.mark.parametrize("command", JOBS)
@pytest.mark.parametrize(("limit", "memory"), [(10**5, 8), (10**6, 8), (10**6, 2000)])
def test_writes_that_the_system_refuses(big, command, limit, memory):
    said = big.error("prlimit", f"--fsize={limit}", *command.split(), "--o", memory=memory)
    assert "File too large" in said


def test_a_full_disk(big, small_disk):
    for command in JOBS:
        said = big.error(*command.split(), "--o", memory=8, directory=small_disk)
        assert "No space left on device" in said
    with Grass(small_disk / "project", "EPSG:32633") as grass:
        grass.run("g.rename", raster=terrains.load(grass, "lidar", (500, 500)) + ",z")
        grass.run("r.mapcalc", expression="old = 1")
        (small_disk / "ballast").write_bytes(bytes(psutil.disk_usage(small_disk).free - 10**5))
        for command in JOBS:
            assert "No space left on device" in grass.error(*command.split(), "--o")


@pytest.mark.parametrize("command", JOBS)
def test_a_truncated_input(grass, command):
    grass.run("g.rename", raster=terrains.load(grass, "lidar", (600, 300)) + ",z")
    grass.run("r.mapcalc", expression="old = 1")
    cells = grass.mapset / "fcell/z"
    os.truncate(cells, cells.stat().st_size // 2)
    assert "<z>" in grass.error(*command.split(), "--o")


def wait_for(family):
    """Until all have ended, also if nothing here reaps orphans."""
    for process in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            while process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.01)


def test_a_later_run_clears_what_sigkill_leaves(big):
    before = big.maps()
    run, family = reach(big, POLYGONS, "r.to.vect")
    run.kill()
    run.communicate()
    wait_for(family)
    assert big.maps() != before
    run, family = reach(big, next(iter(JOBS)), "Writing")
    os.killpg(run.pid, signal.SIGKILL)
    run.communicate()
    wait_for(family)
    assert len(big.litter()) > 1
    big.run("r.pflood", elevation="old", filled="later")
    big.run("g.remove", "-f", type="raster", name="later")
    assert (big.maps(), big.litter()) == (before, [])


def test_a_run_that_cannot_fit_is_refused(grass):
    grass.put("z", [[1]])
    grass.region(2_000_000, 2_000_000)
    assert "the least that will do" in grass.error("r.pflood", elevation="z", filled="f")
    grass.region(2_000_000_000, 50_000)
    said = grass.error("r.pflood", elevation="z", filled="f", memory=2_000_000)
    assert "MB of scratch space" in said
