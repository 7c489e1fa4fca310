"""A real Dask scheduler and workers, on loopback."""

import contextlib
import errno
import filecmp
import itertools
import json
import os
import pickle
import shlex
import shutil
import socket
import subprocess
import sys
from pathlib import Path
from unittest import mock

import cloudpickle
import dask.array
import distributed
import numpy as np
import pytest
import rasterio.shutil
import shapely
import xarray
import zarr
from numpy.testing import assert_array_equal

import pausing
import thalweg
from benchmarks import terrains
from filing import COMMAND, ENV, LIBRARY, load, run, save
from squeeze import squeezed
from terrains import terrain
from thalweg import ThalwegError
from thalweg.schedule.cluster import ClusterWork
from thalweg.schedule.progress import Listener
from thalweg.schedule.work import Work
from thalweg.store.shared import SharedStore
from thalweg.store.values import constant
from tools.cluster import Cluster
from valley import save_shapes


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("dask")) as running:
        yield running


@pytest.mark.parametrize(
    ("command", "outputs"),
    [
        ("r.terraflow.py -s elevation=z flats=convergent", "filled direction accumulation"),
        ("r.terraflow.py elevation=z weight=z", "direction swatershed accumulation tci"),
        ("r.terraflow.py elevation=z spread=dinf border=closed", "angle tci contaminated"),
        ("r.pflood elevation=z neighbors=6", "filled depth"),
        ("r.emflow input_direction=d", "accumulation"),
        ("r.pfafstetter -c elevation=z depth=9", "output basin"),
        ("r.pfafstetter direction=d coordinates=400,300 snap=99 depth=0", "output"),
        (
            "r.thalweg.streams elevation=z threshold=20 min_length=3 split_length=9",
            "horton hand",
        ),
        ("r.thalweg.basins elevation=z --o table=t.csv", "basin downstream_length"),
        ("r.thalweg.condition elevation=z max_length=8 keep_depth=5", "output sinks"),
        ("r.thalweg.ponds elevation=z rain=0.1 rain_map=z", "depth onset flow pond"),
        ("r.thalweg.streams elevation=z threshold=20 flats=trunk holes=bridge", "link"),
    ],
)
def test_maps_are_those_of_the_local_run(grass, cluster, command, outputs):
    z = terrains.array("lakes", (1100, 900)).astype(np.float32)
    z[np.isnan(terrain(1, *z.shape, nulls="specks")) & (z > 900)] = np.nan
    grass.put("z", z)
    grass.run("r.pflood", elevation="z", direction="d")
    names = outputs.split()
    grass.run(*command.split(), **{name: name for name in names})
    where = cluster.address if len(names) > 2 else cluster.file
    options = {"scheduler": where, "directory": grass.path, "stats": "s.json"}
    grass.run(*command.split(), **{name: name + "2" for name in names}, **options)
    for name in names:
        assert grass.get(name).tobytes() == grass.get(name + "2").tobytes()
    # A pass over these 20 tiles is at least 4 tasks however quick they are, and each job has 3.
    assert json.loads((grass.path / "s.json").read_text())["tasks"] > 10
    assert not list(grass.path.glob("thalweg-*"))


def test_a_worker_that_is_killed_changes_nothing(grass, tmp_path):
    name = terrains.load(grass, "lakes", (3000, 3000))
    grass.run("r.terraflow.py", elevation=name, accumulation="local")
    with Cluster(tmp_path / "dask", workers=3) as cluster:
        options = {"scheduler": cluster.address, "directory": tmp_path}
        phases = "Assigning", "Accumulating"
        run = grass.start(
            "r.terraflow.py", elevation=name, accumulation="remote", pauses=phases, **options
        )
        for worker in cluster.workers[:2]:  # Each has tasks under way, or is about to.
            assert pausing.wait(run)
            worker.kill()
            pausing.resume(run)
        said = run.communicate()[1]
    assert run.returncode == 0, said
    assert grass.get("local").tobytes() == grass.get("remote").tobytes()


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))]
)
def test_every_task_may_die_at_any_write_and_be_repeated(seed):
    z, rng = terrain(seed, 40, 44, "terraces", "specks"), np.random.default_rng(seed)
    writes_left = [np.inf]

    real = SharedStore.put

    def mortal(store, key, array):
        writes_left[0] -= 1
        if writes_left[0] < 0:
            raise InterruptedError
        real(store, key, array)

    def twice(work, task, items, batch=4):
        packed, families = cloudpickle.dumps((task, work.store)), set()
        for item in items:
            for life in (rng.integers(8), np.inf):
                (copy, store), writes_left[0] = pickle.loads(packed), life
                with contextlib.suppress(InterruptedError):
                    result = copy(item)
            work.store.register(receipts := store.seal())
            families |= {receipt.family for receipt in receipts}
            yield result
        work.store.refresh(families)

    def results():
        outputs = ["filled", "direction", "swatershed", "accumulation"]
        found = thalweg.terraflow(z, outputs, flats="convergent", nprocs=1)
        found |= thalweg.streams(z, ["hack", "hand"], threshold=5, nprocs=1)
        found |= thalweg.ponds(z, ["depth", "onset", "flow", "pond"], rain=200, nprocs=1)
        return found | thalweg.pfafstetter(elevation=z, coast=True, nprocs=1)

    with squeezed(6):
        expected = results()
        with (
            mock.patch("thalweg.schedule.work.Store", SharedStore),
            mock.patch.object(SharedStore, "put", mortal),
            mock.patch.object(Work, "is_cluster", True),
            mock.patch.object(Work, "map", twice),
        ):
            found = results()
    for name in expected:
        assert_array_equal(found[name], expected[name])


@pytest.mark.parametrize("remote", [False, True])
def test_zarr_and_xarray(cluster, tmp_path, remote):
    z = terrains.array("lidar", (600, 700))
    dataset = xarray.Dataset({"z": (("y", "x"), z)})
    dataset.chunk(256).to_zarr(tmp_path / "in.zarr", consolidated=False)
    expected = thalweg.terraflow(z)
    sources = [
        zarr.open_array(tmp_path / "in.zarr/z", mode="r"),
        xarray.open_zarr(tmp_path / "in.zarr", consolidated=False)["z"],
        dataset["z"],
    ]
    with distributed.Client(cluster.address, set_as_default=False) as client:
        for number, source in enumerate(sources):
            out = {
                name: zarr.create_array(
                    tmp_path / f"{name}{number}",
                    shape=z.shape,
                    dtype=array.dtype,
                    chunks=(170, 400),
                )
                for name, array in expected.items()
            }
            stats = {}
            options = {"client": client if remote else None, "directory": tmp_path}
            thalweg.terraflow(source, out=out, stats=stats, **options)
            for name, array in expected.items():
                assert_array_equal(out[name][:], array)
            if remote and number < 2:  # The cells did not pass through this process.
                assert stats["summary_bytes"] < z.size


def test_zarr_by_a_relative_path(cluster, folder):
    z = terrains.array("lidar", (300, 400))
    zarr.create_array("z.zarr", data=z)
    expected = thalweg.pflood(z)["filled"]
    with distributed.Client(cluster.address, set_as_default=False) as client:
        options = {"client": client, "directory": folder}
        for source in (zarr.open_array("z.zarr"), dask.array.from_zarr("z.zarr")):
            out = zarr.create_array("f.zarr", shape=z.shape, dtype=z.dtype, overwrite=True)
            thalweg.pflood(source, out={"filled": out}, **options)
            assert_array_equal(out[:], expected)
        if sys.platform != "linux":
            return
        # This path leads somewhere else in each process, as /tmp does on each machine.
        with pytest.raises(ThalwegError, match="A worker cannot see the Zarr store"):
            thalweg.pflood(zarr.open_array("/proc/self/cwd/z.zarr"), **options)


def test_files_by_any_relative_name_and_a_truncated_one(cluster, folder):
    save("z.tif", z := terrain(1, 300, 300))
    save_shapes("b.gpkg", ["LINESTRING (0 5, 280 9)", shapely.box(9, 9, 270, 30)])
    rasterio.shutil.copy("z.tif", "z.nc", "netCDF")
    remote = f"--scheduler '{cluster.file}' --directory '{folder}' --overwrite"
    run(f"pflood --elevation netcdf:z.nc:Band1 --filled f.tif {remote}")
    assert_array_equal(load("f.tif"), thalweg.pflood(z)["filled"])
    line = "run z.tif --burn b.gpkg --burn-depth 2 --max-length 50 --outlets f.tif"
    save("f.tif", (np.indices(z.shape)[0] % 150 == 9).astype("i2"))
    for where in ("here", f"there {remote}"):
        run(line.replace("z.tif", f"z.tif {where}"))
    for name in ("hand.tif", "basin.tif", "gauges.csv", "thalweg-index/flow.bin"):
        assert filecmp.cmp(f"here/{name}", f"there/{name}", shallow=False)
    os.truncate("z.tif", os.path.getsize("z.tif") // 2)
    words = shlex.split(f"pflood --elevation z.tif --filled f.tif {remote}")
    done = subprocess.run([*COMMAND, *words], env=ENV, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
    assert "Cannot read z.tif, which is damaged" in done.stderr


def test_a_task_that_times_out_by_itself_is_an_error(cluster, tmp_path):
    def slow_disk(item):
        raise TimeoutError(errno.ETIMEDOUT, "Connection timed out")

    with (
        distributed.Client(cluster.address, set_as_default=False) as client,
        ClusterWork(client, (9, 9), 300, 1, str(tmp_path), Listener()) as work,
        pytest.raises(ThalwegError, match="timed out"),
    ):
        list(work.map(slow_disk, [0]))


def test_the_next_tasks_remove_the_packs_of_a_dropped_layer(cluster, tmp_path):
    with (
        distributed.Client(cluster.address, set_as_default=False) as client,
        ClusterWork(client, (900, 900), 300, 1, str(tmp_path), Listener()) as work,
    ):
        dropped, kept = (work.keep(constant(work.tiling, n), np.float64, 0) for n in (1, 2))
        dropped.put(0, dropped.full())
        packs = f"*/{dropped.name}/*"
        del dropped
        assert list(tmp_path.glob(packs))
        assert work.tiles_of(kept) == list(range(16))
        assert not list(tmp_path.glob(packs))
        assert (kept.get(15) == 2).all()


def test_a_file_that_vanishes_is_never_read_as_null(cluster, tmp_path):
    z, real, errors = terrain(3, 20, 22, "terraces"), ClusterWork.map, 0

    def losing(work, task, items, batch=4):
        yield from real(work, task, items, batch)
        if next(passes) == 0:
            files = sorted(Path(work.scratch.path).glob("*/*"))
            files[turn * 37 % len(files)].unlink()

    with (
        distributed.Client(cluster.address, set_as_default=False) as client,
        squeezed(8),
        mock.patch.object(ClusterWork, "map", losing),
    ):
        expected = thalweg.terraflow(z, sfd=True)
        for turn in range(10):
            passes = itertools.count(-(turn % 6))
            try:
                found = thalweg.terraflow(z, sfd=True, client=client, directory=tmp_path)
            except ThalwegError as error:
                errors += 1
                assert "has vanished" in str(error)
            else:  # It was not needed again.
                for name in expected:
                    assert_array_equal(found[name], expected[name])
    assert errors > 2


def test_clear_errors(grass, cluster, tmp_path):
    grass.put("z", terrain(1, 9, 9))
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        nobody = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        good = {
            "elevation": "z",
            "filled": "f",
            "scheduler": cluster.address,
            "directory": tmp_path,
        }
        for module, change, reason in (
            ("r.pflood", {"scheduler": nobody}, "Cannot reach the Dask scheduler"),
            ("r.pflood", {"scheduler": "absent.json"}, "neither tcp://host:port nor a file"),
            ("r.pflood", {"directory": None}, "a folder that all workers share"),
            ("r.pflood", {"method": "improved"}, "runs on one machine"),
            ("r.emflow", {}, "runs on one machine"),
        ):
            assert reason in grass.error(module, **good | change)
    hidden = tmp_path / "hidden"
    hidden.mkdir()
    (hidden / "sitecustomize.py").write_text("import sys\nsys.modules['distributed'] = None")
    grass.env["PYTHONPATH"] += f":{hidden}"
    assert "pip install 'dask[distributed]'" in grass.error("r.pflood", **good)


def test_unfit_workers(tmp_path):
    other = tmp_path / "other"
    shutil.copytree(LIBRARY / "thalweg", other / "thalweg")
    start = other / "thalweg/__init__.py"
    start.write_text(start.read_text().replace(thalweg.__version__, "0.0.9"))
    (tmp_path / "thalweg.py").write_text("raise ImportError")  # A wheel would be found anyway.
    z = terrain(1, 9, 9)
    for options, reason in (
        ({"workers": 0}, "has no workers"),
        ({"workers": 1, "library": other}, r"has Thalweg 0\.0\.9"),
        ({"workers": 1, "library": tmp_path}, "cannot import Thalweg"),
    ):
        with (
            Cluster(tmp_path / "dask", **options) as cluster,
            distributed.Client(cluster.address, set_as_default=False) as client,
            pytest.raises(ThalwegError, match=reason),
        ):
            thalweg.pflood(z, client=client, directory=tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="It needs /proc")
def test_a_directory_that_workers_cannot_see(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with (
        distributed.Client(cluster.address, set_as_default=False) as client,
        pytest.raises(ThalwegError, match="cannot see or write directory=/proc/self/cwd"),
    ):
        # This path leads somewhere else in each process, as /tmp does on each machine.
        thalweg.pflood(terrain(1, 9, 9), client=client, directory="/proc/self/cwd")


def test_threads_import_neither_dask_nor_numba():
    program = (
        "import sys, thalweg; thalweg.terraflow([[1.0]]); "
        "print({'dask', 'distributed', 'numba', 'grass'} & sys.modules.keys())"
    )
    found = subprocess.check_output([sys.executable, "-c", program], cwd=LIBRARY)
    assert found.strip() == b"set()"


def test_a_flow_has_the_same_bits_on_any_threads_and_on_workers(cluster, folder):
    z = terrains.array("lidar", (700, 900))
    z[np.isnan(terrain(1, *z.shape, nulls="seas"))] = np.nan
    save("dem.tif", z)

    @thalweg.stencil
    def rise(z, width):
        return (z[0, 1] - z[0, -1]) / width

    def answers(**resources):
        with thalweg.Flow.from_elevation("dem.tif", max_length=100, **resources) as flow:
            area = flow.upstream(flow.cell_area)
            river = area > 1e5
            hand = flow.elevation - flow.downstream(flow.elevation, stop=river)
            with pytest.raises(ThalwegError, match="whole numbers"):
                flow.zonal(hand, 1)
            seconds = flow.distance(cost=1 / np.where(river, 1.0, 0.1))
            load = flow.upstream(flow.read(z), keep=np.exp(-1e-4 * flow.step_length))
            catchment = flow.streams(stream=river).catchment
            hand.save("hand.tif")
            arrays = [seconds, load, rise(hand, 20), load[::7, 300:], hand[[1, 600], [5, 800]]]
            arrays += [flow.zonal(catchment, load, "mean")["value"], load.sum()]
            arrays += [flow.basins().table["up_area"], load._repr_png_()]
            return [np.asarray(one).tobytes() for one in arrays], Path("hand.tif").read_bytes()

    expected = answers(nprocs=1, memory=4000)
    with squeezed(254, cache=2_000_000):
        assert answers(nprocs=3) == expected
    stats = {}
    with distributed.Client(cluster.address, set_as_default=False) as client:
        assert answers(client=client, directory=folder, stats=stats) == expected
    assert stats["tasks"] > 100
    assert not list(folder.glob("thalweg-*"))


def test_stats_has_the_same_bytes_on_workers(cluster, folder):
    rng = np.random.default_rng(0)
    save("dem.tif", terrains.array("lidar", (700, 900)))
    own = rasterio.Affine(1e-4, 0, 14.99, 0, -1e-4, 36.15)
    save("rain.tif", rng.random((900, 1300), "f4"), own, "EPSG:4326", tiled=True)
    save("cover.tif", rng.integers(0, 9, (900, 1300)).astype("u1"), own, "EPSG:4326")
    save("days.tif", rng.random((40, 9, 13)), own * own.scale(100), "EPSG:4326")
    run("terraflow --elevation dem.tif -s --direction d.tif")
    run("streams --direction d.tif --threshold 200 --catchment z.tif")
    line = "stats --direction d.tif --zones z.tif --values rain.tif dem.tif --classes cover.tif"
    line += " --series days.tif rain.tif"
    assert "Warning" not in run(f"{line} --table t.csv --series-table s.csv")
    remote = f"--scheduler {cluster.address} --directory '{folder}' --stats stats.json"
    run(f"{line} --table t2.csv --series-table s2.csv {remote}")
    assert filecmp.cmp("t.csv", "t2.csv", shallow=False)
    assert filecmp.cmp("s.csv", "s2.csv", shallow=False)
    assert json.loads(Path("stats.json").read_text())["tasks"] > 30
    options = "--coordinates 504000,3997000 --values rain.tif --overwrite"
    run(f"run dem.tif here {options}")
    run(f"run dem.tif there {options} {remote}")
    assert "up_rain_mean" in Path("here/gauges.csv").read_text()
    assert filecmp.cmp("here/gauges.csv", "there/gauges.csv", shallow=False)
