"""What other programs get of a folder: overviews, Cloud Optimized files, and QGIS's styles."""

import contextlib
import json
import os
import sqlite3
import subprocess
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal

from filing import UTM, error, load, run, save
from squeeze import squeezed
from storing import at
from thalweg.files import writing
from thalweg.files.folder import layout
from tools.samples import jacksboro

pytestmark = pytest.mark.usefixtures("folder")
Z = np.tile(jacksboro()[:259, :343], (1, 3)).astype("f4")
Z[3:40, 250:263] = np.nan
#: It prints what QGIS makes of each file that it opens.
IN_QGIS = """
import json, sys
from qgis.core import QgsApplication, QgsRasterLayer, QgsVectorLayer
application = QgsApplication([], False)
application.initQgis()
seen = {}
for name in sys.argv[1:]:
    layer = QgsVectorLayer(name) if "|" in name else QgsRasterLayer(name)
    renderer = layer.renderer()
    seen[name] = renderer.type()
    if seen[name] == "singleSymbol":
        seen[name] += " " + renderer.symbol().color().name()
    del layer
print(json.dumps(seen))
"""


def shrunk(cells, factor, how):
    padded = np.pad(cells, [(0, -n % factor) for n in cells.shape], constant_values=np.nan)
    squares = padded.reshape(len(padded) // factor, factor, -1, factor)
    with warnings.catch_warnings(action="ignore"):
        return how(squares, axis=(1, 3)) if how else squares[:, 0, :, 0]


@pytest.mark.parametrize(
    ("kind", "down", "across"), [("f4", 1, 1), ("f8", -1, -1), ("f4", 1, -1)]
)
def test_overviews_against_plain_code(kind, down, across, monkeypatch):
    if kind == "f8":
        profile = writing.profile
        monkeypatch.setattr(
            writing, "profile", lambda *given: profile(*given) | {"bigtiff": "yes"}
        )
    with squeezed(100, cache=300_000):
        place = UTM * rasterio.Affine.scale(across, down)
        run(f"run {save('z.tif', Z.astype(kind), place)} out")
    rules = {"conditioned": np.nanmean} | dict.fromkeys(
        ("accumulation", "link", "thalweg-index/orders"), np.nanmax
    )
    for name in {*rules, *layout.ROUTED, "hand"}:
        expected = load(f"out/{name}.tif")
        with rasterio.open(f"out/{name}.tif") as file:
            assert file.overviews(1) == [4, 8]
        for level, factor in enumerate((4, 2)):
            expected = shrunk(expected, factor, rules.get(name))
            with rasterio.open(f"out/{name}.tif", overview_level=level) as file:
                cells = file.read(1, masked=True).astype(float).filled(np.nan)
            assert_allclose(cells, expected, 1e-6 * (name == "conditioned"), err_msg=name)
    run("streams --direction out/direction.tif --input-stream out/link.tif --strahler s.tif")
    assert_array_equal(load("out/thalweg-index/orders.tif"), load("s.tif"))


@pytest.mark.debian
def test_cloud_optimized_rasters_are_valid_and_the_same():
    run(f"run {save('z.tif', Z)} plain {at((99, 99))}")
    run(f"run z.tif out --cog {at((99, 99))}")
    names = [path.name for path in Path("out").glob("*.tif")]
    assert sorted(os.listdir("out")) == sorted(os.listdir("plain"))
    # GDAL's own validator, which comes with Debian's gdal-bin.
    check = "from osgeo_utils.samples.validate_cloud_optimized_geotiff import *\n"
    check += "import sys\n"
    check += "print([validate(name, full_check=True)[:2] == ([], []) for name in sys.argv[1:]])"
    paths = [*(f"out/{name}" for name in names), "plain/hand.tif"]
    said = subprocess.check_output(["/usr/bin/python3", "-c", check, *paths], text=True)
    assert said.strip() == str([True] * 7 + [False])
    for name in names:
        with rasterio.open(f"out/{name}") as cog, rasterio.open(f"plain/{name}") as plain:
            for fact in ("tags", "units", "descriptions", "nodata", "crs", "transform"):
                one, other = (getattr(file, fact) for file in (cog, plain))
                assert repr(one() if callable(one) else one) == repr(
                    other() if callable(other) else other
                )
            for shape in (cog.shape, (65, 258), (33, 129)):
                assert_array_equal(cog.read(1, out_shape=shape), plain.read(1, out_shape=shape))
    os.utime("out/hand.tif")
    run(f"delineate out {at((99, 99))} --table d.csv")


def test_a_disk_that_fills_at_any_point(small_disk):
    save("z.tif", Z[:, :600])
    run("run z.tif whole --cog")
    size = sum(path.stat().st_size for path in Path("whole").rglob("*"))
    for room in (50_000, size // 2, size - 100_000, size + 30_000):
        (small_disk / "filler").write_bytes(bytes(2**22 - room))
        assert "No space left" in error(f"run z.tif {small_disk}/out --cog -q")
        assert os.listdir(small_disk) == ["filler"]


def styled_run():
    options = f"--rain 30 --keep-depth 2 {at((40, 40))} --snap 99"
    run(f"run {save('z.tif', Z[:90, :90])} out {options}")


def test_every_map_has_a_style_and_a_users_own_stays():
    styled_run()
    rasters = {path.stem for path in Path("out").glob("*.tif")}
    assert rasters == {path.stem for path in Path("out").glob("*.qml")}
    stops = [
        float(item.get("value"))
        for item in ElementTree.parse("out/accumulation.qml").iter("item")
    ]
    assert (sorted(stops), stops[-1]) == (stops, np.nanmax(load("out/accumulation.tif")))
    with contextlib.closing(sqlite3.connect("out/network.gpkg")) as database:
        styles = dict(database.execute("SELECT f_table_name, styleQML FROM layer_styles"))
        indexed = database.execute("SELECT table_name FROM gpkg_extensions").fetchall()
    assert sorted(styles) == sorted(name for (name,) in indexed)
    orders = [
        int(one.get("value"))
        for one in ElementTree.fromstring(styles["streams"]).iter("category")
    ]
    assert orders[-1] == np.nanmax(load("out/thalweg-index/orders.tif"))

    for name in ("hand", "depth"):
        Path(f"out/{name}.qml").write_text("<qgis>mine</qgis>")
    run("run z.tif out --overwrite")
    assert {path.stem for path in Path("out").glob("*.qml")} == {
        *layout.ROUTED,
        *layout.HEIGHTS,
        "depth",
    }
    assert Path("out/hand.qml").read_text() == "<qgis>mine</qgis>"
    with contextlib.closing(sqlite3.connect("out/network.gpkg")) as database, database:
        database.execute("INSERT INTO layer_styles (f_table_name) VALUES ('streams')")
    assert "(layer_styles), which would be lost" in error("run z.tif out --overwrite")


@pytest.mark.slow
def test_qgis_opens_all_of_it_styled():
    if subprocess.run(
        ["/usr/bin/python3", "-c", "import qgis"], capture_output=True
    ).returncode:
        pytest.skip("needs Debian's python3-qgis")
    styled_run()
    expected = {str(path): "singlebandpseudocolor" for path in Path("out").glob("*.tif")}
    expected["out/direction.tif"] = "paletted"
    for layer, style in {
        "streams": "categorizedSymbol",
        "catchments": "singleSymbol #000000",
        "basins": "singleSymbol #eb781e",
        "ponds": "singleSymbol #3c96dc",
        "longest_paths": "singleSymbol #be1e6e",
        "snapped": "singleSymbol #c8500a",
    }.items():
        expected[f"out/network.gpkg|layername={layer}"] = style
    env = os.environ | {"QT_QPA_PLATFORM": "offscreen", "HOME": os.getcwd()}
    said = subprocess.run(
        ["/usr/bin/python3", "-c", IN_QGIS, *expected], env=env, capture_output=True
    )
    assert json.loads(said.stdout) == expected
    run(f"delineate out {at((40, 40))} --table d.csv")
