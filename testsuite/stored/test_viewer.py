"""`thalweg view`: its server, and its page in Chromium."""

import contextlib
import http.client
import io
import os
import re
import shutil
import signal
import socket
import subprocess
from pathlib import Path
from unittest import mock

import numpy as np
import psutil
import pytest
import rasterio
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from filing import COMMAND, ENV, UTM, error, load, run, save
from storing import as_released, centre, features
from thalweg.files.folder import maps
from thalweg.files.folder.stored import open_folder
from thalweg.files.viewer.app import application
from thalweg.jobs.start import Resources
from thalweg.schedule.progress import Listener
from tools.browsing import browser_page, settled, viewer
from tools.samples import jacksboro
from valley import rows_of

Z = jacksboro()[:300, :400].astype("f4")
Z[:60, :80] = np.nan
TITLE = "<img src=x onerror=alert(1)>&amp;.tif"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    home = tmp_path_factory.mktemp("viewed")
    rain = save(home / "<b>rain.tif", Z + 500)
    dem = save(home / TITLE, Z)
    run(f"run '{dem}' '{home}/out' --rain 40 --values '{rain}' --z-units meters")
    return home / "out"


@contextlib.contextmanager
def client_of(path):
    with contextlib.closing(open_folder(str(path), Resources(), Listener())) as stored:
        yield application(stored, None).test_client()


def picture(page):
    return np.asarray(
        Image.open(io.BytesIO(page.locator("#map").screenshot())).convert("RGB"), int
    )


def on_screen(page, row, col):
    """Where a cell is, while the map is as it started."""
    box = page.locator("#map").bounding_box()
    scale = page.locator(".leaflet-tile").first.bounding_box()["height"] / 256
    scale *= 2 ** np.floor(
        np.log2(min(box["width"] / Z.shape[1], box["height"] / Z.shape[0]) / scale)
    )
    x = box["x"] + box["width"] / 2 + (col + 0.5 - Z.shape[1] / 2) * scale
    return x, box["y"] + box["height"] / 2 + (row + 0.5 - Z.shape[0] / 2) * scale


@pytest.mark.debian
def test_a_visit(results, folder):
    from playwright.sync_api import expect

    flows = load(results / "accumulation.tif")
    cell = np.argwhere((flows > 9000)[100:200, 150:300])[0] + (100, 150)
    with viewer(results) as (address, _), browser_page(1100, 700) as page:
        problems, asked = [], []
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", problems.append)
        page.context.on("request", lambda request: asked.append(request.url))
        page.goto(address)
        settled(page)
        assert page.title() == page.inner_text("h1") == f"Drainage of {TITLE}"
        dry = picture(page)
        assert 0.01 < (dry[..., 2] > dry[..., 0] + 60).mean() < 0.15  # The streams.
        assert dry[..., 1].std() > 15  # The relief.

        count = len(asked)
        changed = []
        for slider, value in (
            ("#stage", "3"),
            ("#stage", "20"),
            ("#rain", "2"),
            ("#rain", "200"),
        ):
            page.fill("#stage", "0")
            page.fill(slider, value)
            settled(page)
            changed.append((picture(page) != dry).any(axis=2).mean())
        assert 0 < changed[0] < changed[1] / 2
        assert 0 < changed[2] < changed[3]
        assert page.inner_text("#rain-value") == "200 mm"
        assert len(asked) == count

        page.mouse.click(*on_screen(page, 20, 20))
        expect(page.locator("#message")).to_have_text("There is no data there.")
        page.mouse.click(*on_screen(page, -20, 200))
        expect(page.locator("#message")).to_have_text("That is outside the terrain.")
        wet = picture(page)
        page.mouse.click(*on_screen(page, *cell))
        expect(page.locator("#answer")).to_be_visible()
        expect(page.locator("#message")).to_be_hidden()
        settled(page)
        assert (picture(page) != wet).any(axis=2).mean() > 0.05
        for link in page.locator("#downloads a").all():
            with page.expect_download() as download:
                link.click()
            download.value.save_as(download.value.suggested_filename)
        [figures] = rows_of("basin.csv")
        east, north = float(figures["east"]), float(figures["north"])
        assert np.hypot(*np.subtract((east, north), centre(*cell))) < 50
        shown, unit = page.inner_text("#area").split()
        assert float(shown) * {"km²": 1e6, "ha": 1e4}[unit] == pytest.approx(
            float(figures["up_area"]), 0.006
        )
        assert "<b>rain_mean" in page.inner_text("#of-reach")
        assert page.locator("img, #of-reach b").count() == 0
        page.hover("#profile")
        assert re.search(r"\d at [\d.,]+ k?m", page.text_content("#profile"))

        scale = page.inner_text(".leaflet-control-scale-line")
        for button in ["in"] * 5 + ["out"] * 7:
            page.click(f".leaflet-control-zoom-{button}")
            settled(page)
        assert page.inner_text(".leaflet-control-scale-line") != scale
    zooms = {int(found[1]) for url in asked if (found := re.search(r"/tiles/(-?\d+)/", url))}
    assert zooms >= set(range(-1, 6))
    assert problems == []
    assert [url for url in asked if not url.startswith(address)] == []

    run(f"delineate {results} --coordinates {east},{north} --vector d.gpkg")
    run(f"trace {results} --coordinates {east},{north} --vector p.gpkg --profile z.csv")
    [outline] = features("basin.gpkg", "basin")["geometry"]
    assert outline == features("d.gpkg")["geometry"][0]
    assert features("basin.gpkg", "path")["geometry"] == features("p.gpkg")["geometry"]
    assert Path("profile.csv").read_text() == Path("z.csv").read_text()
    rows, cols = np.indices(Z.shape)
    inside = load(results / "conditioned.tif")[
        shapely.contains_xy(shapely.from_wkb(outline), *centre(rows, cols))
    ]
    assert_allclose(
        [float(figures[n]) for n in ("mean_elevation", "max_elevation")],
        [inside.mean(), inside.max()],
    )


@pytest.mark.debian
def test_directions_alone_in_degrees_and_a_folder_that_changes(results, folder):
    from playwright.sync_api import expect

    codes = np.nan_to_num(load(results / "direction.tif"), nan=247).astype("u1")
    place = rasterio.Affine(0.001, 0, -20, 0, -0.001, 65)
    run(f"run {save('d.tif', codes, place, 'EPSG:4326')} out --input-format power2")
    with viewer("out") as (address, _), browser_page(500, 800) as page:
        problems = []
        page.on("pageerror", problems.append)
        page.goto(address)
        settled(page)
        box = page.locator(".leaflet-tile").first.bounding_box()
        assert box["width"] / box["height"] == pytest.approx(np.cos(np.radians(64.85)), 0.02)
        expect(page.locator("#stage")).to_be_hidden()
        page.click("#map")
        expect(page.locator("#profile")).to_contain_text("Upstream area")
        os.truncate("out/link.tif", 999)
        page.click("#map")
        expect(page.locator("#message")).to_contain_text("link.tif was changed")
    assert problems == []


@pytest.mark.posix("< in names")
def test_the_server_is_on_loopback_for_its_own_page_alone(results, folder):
    os.mkdir("scratch")
    (opener := folder / "browser").write_text(f'#!/bin/sh\necho "$1" >{folder}/pipe')
    opener.chmod(0o755)
    os.mkfifo("pipe")
    line = [*COMMAND, "view", results, "--directory", "scratch"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(line, env=ENV | {"BROWSER": str(opener)}, **pipes) as server:
        try:
            address = server.stdout.readline()
            assert Path("pipe").read_text() == address
            [listening] = [one.laddr for one in psutil.Process(server.pid).net_connections()]
            assert address == f"http://127.0.0.1:{listening.port}/\n"
            assert listening.ip == "127.0.0.1"

            def status(path, method="GET", **headers):
                with contextlib.closing(http.client.HTTPConnection(*listening)) as connection:
                    connection.request(method, path, headers=headers)
                    return connection.getresponse().status

            assert status("/about") == status("/about", Host="localhost:9") == 200
            assert (
                status("/about", Host="maps.example")
                == status("/", Host="localhost.example")
                == 403
            )
            assert status("/about", **{"Sec-Fetch-Site": "cross-site"}) == 403
            assert status("/about", "POST") == 405
            for path in (
                "/page/../app.py",
                "/page/..%2fapp.py",
                "/hand.tif",
                "/download/hand.tif",
                "/tiles/-9/0/0",
            ):
                assert status(path) == 404
            assert status("/click?east=nan&north=1") == status("/click?east=1") == 400
            assert status("/click?east={}&north={}".format(*centre(99, 99))) == 200
        finally:
            server.send_signal(signal.SIGINT)
        assert (server.wait(), server.stderr.read().count("\n")) == (0, 1)
    assert os.listdir("scratch") == []
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"port {port}: Address already in use" in error(
            f"view '{results}' --port {port}"
        )


@pytest.mark.parametrize("is_old", [False, True])
def test_any_tile_takes_few_blocks_and_has_the_right_cells(folder, is_old):
    z = np.tile(Z[60:], (5, 6))[:1100, :2100]
    turned = UTM * rasterio.Affine(1, 0, 0, 0, -1, len(z))
    run(f"run {save('z.tif', z[::-1], turned)} out")
    if is_old:
        as_released("out")
    hand = load("out/hand.tif")[::-1]
    with (
        client_of("out") as client,
        mock.patch.object(maps, "read_cells", wraps=maps.read_cells) as read,
    ):
        assert client.get("/about").json["zooms"] == {"farthest": -4, "closest": 6}
        assert all(max(call.args[0].shape) <= 256 for call in read.call_args_list)
        for zoom in range(-4, 7):
            read.reset_mock()
            number = int(zoom > -3)
            data = client.get(f"/tiles/{zoom}/{number}/{number}").data
            assert len(read.call_args_list) <= 4
            assert all(
                max(call.args[1].height, call.args[1].width) <= 528
                for call in read.call_args_list
            )
            side = 256 >> max(0, zoom)
            cells = np.frombuffer(data[-4 * side**2 :], "<f4").reshape(side, side)
            factor = 2 ** max(0, -zoom)
            first = (len(z) - 1) % factor if factor > 2 else 0
            expected = hand[first::factor, ::factor][number * side :, number * side :][
                :side, :side
            ]
            assert_array_equal(cells[: expected.shape[0], : expected.shape[1]], expected)
            assert np.isnan(cells[expected.shape[0] :]).all()


@pytest.mark.parametrize("z", [np.ones((1, 1)), np.full((3, 4), np.nan), np.zeros((300, 1))])
def test_terrains_with_nothing_to_show(folder, z):
    run(f"run {save('z.tif', z)} out")
    shutil.copytree("out", "old")
    as_released("old")
    for name in ("out", "old"):
        with client_of(name) as client:
            assert client.get("/about").json["grid"]["rows"] == len(z)
            assert client.get("/tiles/0/0/0").status_code == 200
            where = "east={}&north={}".format(*centre(0, 0))
            answer = client.get(f"/click?{where}").json
            if np.isnan(z).all():
                assert answer == {"message": "There is no data there."}
            else:
                assert answer["figures"]["up_area"] == 100
                assert "reaches the border" in answer["warnings"][0]
                assert client.get(f"/download/basin.gpkg?{where}").data.startswith(b"SQLite")
