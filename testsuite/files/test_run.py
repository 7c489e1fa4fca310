"""The whole chain, and its report in a real browser."""

import base64
import io
import json
import os
import re
import subprocess
from unittest import mock

import numpy as np
import pyogrio
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import thalweg
from filing import error, load, run, save
from grassy import as_null
from squeeze import squeezed
from terrains import terrain
from thalweg import Geometry
from thalweg.files import overview, rasters, report
from tools.samples import jacksboro

pytestmark = pytest.mark.usefixtures("folder")
Z = jacksboro()[:150, :200]
SIZE = {"geometry": Geometry(10, 10)}
#: Added to a page, this makes the browser say what it shows.
PROBE = """<script>onload = () => {
document.body.textContent = btoa(unescape(encodeURIComponent(
JSON.stringify({
  images: [...document.images].map(i => [i.naturalWidth, i.naturalHeight, i.width / i.height]),
  fetched: performance.getEntriesByType("resource").length,
  overflow: document.documentElement.scrollWidth - innerWidth,
  bold: document.querySelectorAll("b").length,
  text: document.body.innerText})))); }</script>"""


def in_a_browser(folder, page):
    (probed := folder / "probed.html").write_text(page + PROBE)
    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking"
    offline = "--host-resolver-rules=MAP * ~NOTFOUND"
    command = ["chromium", *flags.split(), offline, f"--user-data-dir={folder}/browser"]
    dom = subprocess.run(
        [*command, "--window-size=500,800", "--dump-dom", probed.as_uri()],
        capture_output=True,
        text=True,
        timeout=100,
    ).stdout
    return json.loads(base64.b64decode(re.search("<body>(.*)</body>", dom)[1]))


def test_the_chain_is_its_modules_and_reads_only_its_input(folder, pytestconfig):
    (folder / "g.csv").write_text("id,x,y\n<b>007,501005,3999005\n=A1,500505,3999505\n")
    line = "--max-length 40 --keep-depth 3 --threshold 50 --outlets g.csv --id-column id"
    save("z.tif", Z)
    with (
        squeezed(64),
        mock.patch.object(rasters.rasterio, "open", wraps=rasters.rasterio.open) as opened,
    ):
        run(f"run z.tif new/out {line} --snap 90 --snap-to stream")
    assert {
        os.path.basename(c.args[0]) for c in opened.call_args_list if c.args[1:] != ("w",)
    } == {"z.tif"}
    made = thalweg.condition(Z, ["output", "sinks"], max_length=40, keep_depth=3, **SIZE)
    assert made["sinks"].max() > 1
    options = {"elevation": made["output"], "depression": made["sinks"] > 0, **SIZE}
    expected = {"conditioned": made["output"], "sinks": made["sinks"]}
    expected |= thalweg.terraflow(outputs=["direction", "accumulation"], sfd=True, **options)
    expected |= thalweg.streams(outputs=["link", "catchment", "hand"], threshold=50, **options)
    snapping = {
        "outlets": [(99, 100), (49, 50)],
        "snap": 90,
        "snap_to": "stream",
        "threshold": 50,
    }
    expected |= thalweg.basins(outputs="basin", **snapping, **options)
    for name, cells in expected.items():
        assert_array_equal(load(f"new/out/{name}.tif"), as_null(cells), name)
    others = {"network.gpkg", "report.html", "gauges.csv", "depressions.csv", "thalweg-index"}
    others |= {f"{name}.qml" for name in expected}
    assert set(os.listdir("new/out")) == {f"{name}.tif" for name in expected} | others
    layers = {
        n: pyogrio.read_info("new/out/network.gpkg", n)["features"]
        for n, _ in pyogrio.list_layers("new/out/network.gpkg")
    }
    links = expected["link"].max()
    assert layers == {
        "streams": links,
        "catchments": links,
        "basins": 2,
        "snapped": 2,
        "longest_paths": 2,
        "layer_styles": 5,
    }

    if pytestconfig.option.wheel:  # There is no browser.
        return
    seen = in_a_browser(folder, (folder / "new/out/report.html").read_text())
    assert_allclose(seen["images"], [[200, 150, 4 / 3]] * 3, 0.01)
    assert (seen["fetched"], seen["bold"]) == (0, 0)
    assert seen["overflow"] <= 0
    for words in (
        "Drainage of z.tif",
        "<b>007\tok",
        "=A1",
        "--max-length\t40",
        "--threshold\t50",
    ):
        assert words in seen["text"]


def test_it_chooses_a_threshold_and_names_the_option_for_a_deep_fill(folder):
    assert "Streams start above --threshold 100 cells" in run(f"run {save('z.tif', Z)} out")
    assert_array_equal(load("out/link.tif") > 0, load("out/accumulation.tif") > 100)
    assert_array_equal(load("out/conditioned.tif"), thalweg.pflood(Z)["filled"])
    page = (folder / "out/report.html").read_text()
    assert "100 (chosen)" in page
    assert "--max-length" in page
    streams = Image.open(io.BytesIO(base64.b64decode(re.search('base64,(.*?)"', page)[1])))
    red, _, blue = np.asarray(streams.convert("RGBA"), int).transpose(2, 0, 1)[:3]
    assert (blue > red + 40)[load("out/link.tif") > 0].all()
    assert (blue > red + 40).mean() < 0.1
    assert "--threshold 0.01 square kilometers" in run(
        "run out/conditioned.tif again --units kilometers"
    )
    assert "--max-length" not in (folder / "again/report.html").read_text()


def test_pixels_of_several_cells_across_tiles():
    z = terrain(1, 45, 40, "hills", "blobs").astype("f4")
    with (
        squeezed(7),
        mock.patch.object(overview, "SIDE", 9),
        mock.patch.object(report, "page", wraps=report.page) as page,
    ):
        run(f"run {save('z.tif', z)} out --max-length 30")
    picture, after = page.call_args.args[2], load("out/conditioned.tif")
    pixels, change = after.reshape(9, 5, 8, 5), np.nan_to_num(after - z)
    assert_allclose(picture.z, np.nanmean(pixels, (1, 3)), atol=1e-5)
    assert_allclose(picture.cut, (-change).clip(0).reshape(pixels.shape).max((1, 3)), atol=1e-6)
    assert_allclose(
        picture.volumes, [-100 * change.clip(None, 0).sum(), 100 * change.clip(0).sum()], 1e-5
    )
    assert picture.volumes.all()


@pytest.mark.parametrize("z", [np.ones((1, 1)), np.full((3, 4), np.nan), np.zeros((40, 1))])
def test_terrains_with_nothing_to_show(folder, z):
    run(f"run {save('z.tif', z)} out")
    assert (folder / "out/report.html").read_text().count("<img") == 3


def test_a_failure_leaves_no_folder_and_old_results_whole():
    save("z.tif", Z)
    assert "missing.tif" in error("run missing.tif a/b")
    assert "--burn-depth" in error("run z.tif a/b --burn-depth 1")
    assert "Cannot make the folder" in error("run z.tif z.tif/out")
    assert os.listdir() == ["z.tif"]
    run("run z.tif out")
    assert "exists; give --overwrite" in error("run z.tif out")
    assert "is an input" in error("run out/conditioned.tif out --overwrite")
    assert "No outlet is inside" in error("run z.tif out --overwrite --coordinates 1,2")
