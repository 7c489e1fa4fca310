"""However a raster is stored, the command gives the library's cells."""

import ctypes
import json
import os
import shlex
import subprocess
import tempfile
from unittest import mock

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from rasterio import Affine

import bare
import thalweg
from filing import COMMAND, ENV, UTM, load, run, save
from grassy import as_null
from squeeze import squeezed
from terrains import sides, terrain, terrains
from thalweg.files import direct, rasters, writing
from thalweg.store import blocks, codec
from thalweg.store.layer import Layer
from thalweg.system import files
from thalweg.transfer import panels
from tools.cluster import Cluster
from tools.samples import jacksboro

pytestmark = pytest.mark.usefixtures("folder")
Z = np.round(terrain(1, 60, 70, "hills", "blobs") * 8) + 500
OUTPUTS = "--filled f.tif --direction d.tif --accumulation a.tif --overwrite"
TILED = {"tiled": True, "blockxsize": 16, "blockysize": 16}


def check(given, z=Z, turn=lambda cells: cells):
    said = run(f"terraflow --elevation {given} --sfd --quiet {OUTPUTS}")
    for name, cells in thalweg.terraflow(z, sfd=True).items():
        assert_array_equal(turn(load(f"{name[0]}.tif")), as_null(cells))
    return said


def filled_with(value, dtype):
    return np.where(np.isnan(Z), value, Z).astype(dtype)


@given(terrains(), sides, st.booleans(), st.booleans(), st.booleans(), st.integers(1, 3000))
def test_any_blocks_panels_and_orientation(z, side, tiled, south, east, panel):
    def turn(cells):
        return cells[:: 1 - 2 * south, :: 1 - 2 * east]

    transform = Affine(-10 if east else 10, 0, 1000, 0, 10 if south else -10, 5000)
    with (
        tempfile.TemporaryDirectory() as home,
        squeezed(side),
        mock.patch.object(panels, "PANEL_BYTES", panel),
    ):
        blocks = TILED if tiled else {"blockysize": 2}
        check(shlex.quote(save(f"{home}/z.tif", turn(z), transform, **blocks)), z, turn)
    with rasterio.open("a.tif") as written:
        assert written.transform == transform


@pytest.mark.parametrize("south", [False, True])
@pytest.mark.parametrize("east", [False, True])
@pytest.mark.parametrize(("dtype", "side", "is_big"), [("f4", 254, False), ("i2", 37, True)])
def test_many_blocks_of_a_file_in_any_orientation(south, east, dtype, side, is_big):
    def turn(cells):
        return cells[:: 1 - 2 * south, :: 1 - 2 * east]

    z = np.random.default_rng(0).integers(0, 99, (530, 790)).astype(dtype)
    transform = Affine(-10 if east else 10, 0, 1000, 0, 10 if south else -10, 5000)
    real, big = writing.profile, {"bigtiff": "yes"} if is_big else {}
    with (
        squeezed(side),
        mock.patch("thalweg.files.blocks.RUN", 3),
        mock.patch.multiple(writing, RUN=3, profile=lambda *given: real(*given) | big),
    ):
        check(save("z.tif", turn(z), transform), z, turn)
    with open("a.tif", "rb") as written:
        assert written.read(4)[2] == 42 + is_big


@pytest.mark.parametrize(
    ("driver", "name"),
    [("COG", "c.tif"), ("VRT", "z.vrt"), ("AAIGrid", "z.asc"), ("EHdr", "z.bil"),
     ("netCDF", "z.nc"), ("Zarr", "z.zarr"), ("HFA", "z.img"), ("ENVI", "z.dat")],
)  # fmt: skip
def test_formats(driver, name):
    rasterio.shutil.copy(save("z.tif", filled_with(-9999, "f4"), nodata=-9999), name, driver)
    assert check(name) == ""
    with rasterio.open("d.tif") as written:
        assert (written.crs.to_epsg(), written.transform) == (32633, UTM)


def test_every_kind_of_null():
    def pack(dataset):
        dataset.scales, dataset.offsets = [0.5], [100]

    valid = (~np.isnan(Z) * 255).astype("u1")
    packed = np.where(np.isnan(Z), 7, (Z - 100) * 2).astype("u2")
    for name in (
        save("nan.tif", Z.astype("f4"), nodata=-1),
        save("short.tif", filled_with(-32768, "i2"), nodata=-32768),
        save("least.tif", filled_with(np.finfo("f4").min, "f4"), nodata=-3.40282e38),
        save("mask.tif", filled_with(0, "i2"), then=lambda d: d.write_mask(valid)),
        save("packed.tif", packed, nodata=7, then=pack),
        save("bare.tif", filled_with(-9999, "i2"), nodata=Z[5, 5]) + " --nodata -9999",
        save("two.tif", np.stack([Z * 0, Z])) + " --band 2",
    ):
        assert check(name) == "", name


@pytest.mark.parametrize(
    ("value", "text"), [(-9999, "-9999"), (-32768, "-32768"), (-3.4e38, "-3.4")]
)
def test_an_undeclared_null_along_the_border(value, text):
    z = filled_with(500, "f4")
    z[-1, 3:9] = value
    said = run(f"pflood --elevation {save('z.tif', z)} --filled f.tif")
    assert said.startswith(f"Warning: z.tif has {text}")
    advice = said[said.index("--nodata") :]
    assert run(f"pflood --elevation z.tif --filled g.tif {advice}") == ""
    assert np.isnan(load("g.tif")).sum() == 6


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_file_with_no_place_is_north_up_in_metres():
    assert "z.tif has no coordinate system; it is taken as metres" in check(
        save("z.tif", Z, None, None)
    )


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_a_mosaic_with_gaps_overlaps_and_several_nulls(dtype):
    os.mkdir("tiles")
    z = Z.copy()
    z[32:, 42:] = np.nan
    for n, (top, left) in enumerate([(30, 0), (0, 40), (0, 0)]):
        part = z[top : top + 32, left : left + 42].copy()
        if n == 2:
            part[:, 40:] = np.nan
            part[30:] = np.nan
        cells = np.nan_to_num(part, nan=-1 - n).astype(dtype)
        save(f"tiles/{n}.tif", cells, UTM * Affine.translation(left, top), nodata=-1 - n)
    for given_ in ("tiles", "tiles/0.tif tiles/1.tif tiles/2.tif"):
        check(given_, z)
        with rasterio.open("a.tif") as written:
            assert written.transform == UTM


@pytest.mark.parametrize(
    ("dtype", "null", "stored"),
    [("i2", -32768, "int16"), ("u2", 0, "int32"), ("f4", -1, "float32")],
)
def test_a_surface_keeps_its_type_if_that_is_safe(dtype, null, stored):
    save("z.tif", filled_with(null, dtype), nodata=null)
    run("pflood --elevation z.tif --filled f.tif")
    assert_array_equal(load("f.tif"), thalweg.pflood(Z)["filled"])
    with rasterio.open("f.tif") as written:
        assert written.dtypes == (stored,)


@pytest.mark.debian
def test_what_gdalinfo_shows_and_the_format_tag():
    save("z.tif", Z)
    run(
        "terraflow --elevation z.tif -s --format taudem --direction d.tif "
        "--stream s.tif --threshold 9"
    )
    info = json.loads(subprocess.check_output(["gdalinfo", "-json", "d.tif"]))
    assert 'ID["EPSG",32633]' in info["coordinateSystem"]["wkt"]
    assert info["metadata"][""]["direction_format"] == "taudem"
    assert info["metadata"]["IMAGE_STRUCTURE"]["COMPRESSION"] == "DEFLATE"
    band = info["bands"][0]
    assert (band["block"], band["noDataValue"]) == ([256, 256], -32768)
    assert band["description"] == "Flow direction"
    assert "taudem, by its metadata" in run(
        "emflow --input-direction d.tif --accumulation a.tif"
    )
    assert_array_equal(load("s.tif") == 1, load("a.tif") > 9)
    assert sorted(os.listdir()) == ["a.tif", "d.tif", "s.tif", "z.tif"]


def test_the_cells_and_table_of_the_grass_modules_in_degrees(latlon):
    z = jacksboro()
    save("z.tif", z, Affine(1 / 1024, 0, -84, 0, -1 / 1024, 37), "EPSG:4326")
    latlon.run("r.in.gdal", input=os.path.abspath("z.tif"), output="z")
    latlon.run("g.region", raster="z")
    for job, outputs, settings in (
        ("terraflow", "filled direction accumulation tci", {"units": "hectares"}),
        ("pflood", "breached watershed boundary", {}),
        ("emflow", "filled direction stream", {"threshold": 50}),
        ("pfafstetter", "output basin", {"coordinates": "-83.8,36.8", "snap": 0.01}),
    ):
        ours = {name: f"{job}_{name}" for name in outputs.split()}
        words = [f"--{k} {v}.tif" for k, v in ours.items()] + [
            f"--{k} {v}" for k, v in settings.items()
        ]
        table = {"table": os.path.abspath("theirs.csv")} if job == "pfafstetter" else {}
        run(f"{job} --elevation z.tif {' '.join(words)}" + " --table ours.csv" * bool(table))
        module = "r.terraflow.py" if job == "terraflow" else f"r.{job}"
        latlon.run(module, elevation="z", **ours, **settings, **table)
        for name in ours.values():
            assert_array_equal(load(f"{name}.tif"), latlon.get(name), name)
    with open("ours.csv") as mine, open("theirs.csv") as other:
        assert mine.read() == other.read()


def test_on_a_cluster_the_workers_read(folder):
    z = terrain(2, 600, 520, "hills", "blobs")
    save("z.tif", z)
    with (
        Cluster(folder / "dask") as workers,
        mock.patch.object(rasters.GdalCells, "open", None),
    ):
        check(f"z.tif --scheduler '{workers.file}' --directory '{folder}'", z)


def test_the_command_needs_nothing_of_posix(folder):
    line = f"streams --elevation {save('z.tif', Z)} --threshold 9 --hand h.tif --vector v.gpkg"
    env = bare.environment(folder)
    env["PYTHONPATH"] += os.pathsep + ENV["PYTHONPATH"]
    subprocess.run([*COMMAND, *line.split(), "--stats", "s.json"], env=env, check=True)
    expected = thalweg.streams(Z, "hand", threshold=9)["hand"]
    assert_array_equal(load("h.tif"), expected)


@pytest.mark.parametrize("spread", ["mfd", "dinf"])
def test_no_output_misses_the_blocks_that_are_freed_as_it_is_written(spread):
    save("z.tif", Z)
    names = ["filled", "accumulation", "tci", "angle", "stream", "contaminated"]
    words = "--d8cut 40 " + " ".join(f"--{name} {name}.tif" for name in names)
    with squeezed(5), mock.patch.object(blocks, "STRIPED_BYTES", 0):
        options = {"spread": spread, "threshold": 9, "d8cut": 40, "geometry": UTM.a}
        expected = thalweg.terraflow(Z, names, **options)
        watched = mock.patch.object(Layer, "forget", autospec=True, side_effect=Layer.forget)
        with watched as forget:
            run(f"terraflow --elevation z.tif --spread {spread} --threshold 9 {words}")
    freed = [tile for call in forget.call_args_list for tile in call.args[1]]
    assert sorted(freed) == sorted(2 * list(range(12 * 14)))
    assert forget.call_count > 2 * (12 * 14 // 32)
    for name in names[:4]:
        assert_array_equal(load(f"{name}.tif"), expected[name])
    for name in names[4:]:
        assert_array_equal(load(f"{name}.tif") == 1, expected[name])


@pytest.mark.parametrize("is_direct", [False, True])
@pytest.mark.posix("posix_fadvise")
def test_the_disk_is_asked_for_the_rest_of_a_file_and_no_more(is_direct):
    save("z.tif", terrain(2, 600, 600, "hills").astype(np.float32), **TILED)
    in_python, in_kernel = mock.Mock(), mock.Mock(return_value=0)
    callback = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 5)(in_kernel)
    codec.c_functions()  # The store keeps the real one.
    with (
        mock.patch.object(panels, "PANEL_BYTES", 40_000),
        mock.patch.object(files, "FETCHED", 1000),
        mock.patch.object(os, "posix_fadvise", in_python),
        mock.patch.object(files, "c_function", lambda name: files.address_of(callback)),
        mock.patch.object(direct, "_library", direct._library if is_direct else lambda: None),
    ):
        run("pflood --elevation z.tif --filled f.tif")
    asked = np.zeros(size := os.path.getsize("z.tif"), bool)
    for call in (in_kernel if is_direct else in_python).call_args_list:
        _, offset, length, _ = call.args
        assert offset < size
        asked[offset : offset + length] = True
    assert not asked[:1000].any()
    assert asked[size // 4 : -1000].all()
