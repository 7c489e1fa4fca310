"""Misuse of a flow is a clear exception, after which the flow still works."""

import copy
import gc
import os
import pickle
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_array_equal

import thalweg
from squeeze import squeezed
from terrains import terrain
from thalweg import Flow, Raster, ThalwegError
from thalweg.schedule.work import Work

Z = terrain(1, 20, 24)
AREA = thalweg.terraflow(Z, sfd=True)["accumulation"]


def write(path, west=500_000, crs="EPSG:32633", count=1):
    place = rasterio.Affine(30, 0, west, 0, -30, 4_000_000)
    with rasterio.open(path, "w", "GTiff", 24, 20, count, crs, place, Z.dtype) as file:
        file.write(np.stack([Z] * count))
    return path


def labelled(west):
    return xr.DataArray(
        Z, {"y": 4e6 - 15 - 30 * np.arange(20), "x": west + 15 + 30 * np.arange(24)}
    )


def cut_short(path):
    os.truncate(write(path), 2000)
    return path


@pytest.fixture
def flow(folder):
    with squeezed(5), Flow.from_elevation(write("dem.tif")) as flow:
        yield flow
        assert_array_equal(flow.upstream(1)[:], AREA)


@pytest.mark.parametrize(
    ("misuse", "error", "words"),
    [
        (lambda f: f.upstream(Z.T), ThalwegError, r"values is not on the grid.*\(24, 20\)"),
        (lambda f: f.basins("none.csv"), ThalwegError, "outlets=none.csv"),
        (lambda f: f.elevation + Z[0], ThalwegError, "must have rows and columns"),
        (lambda f: f.read(write("b.tif", 500_030)), ThalwegError, "b.tif is not on the grid"),
        (lambda f: f.read(write("b.tif", crs="EPSG:32634")), ThalwegError, "system differs"),
        (lambda f: f.distance(labelled(0)), ThalwegError, "stop is not on the grid"),
        (
            lambda f: f.elevation - Flow.from_elevation(Z).elevation,
            ThalwegError,
            "its cells are",
        ),
        (
            lambda f: f.streams(stream=Flow.from_elevation(Z[1:]).elevation),
            ThalwegError,
            "^stream is not on",
        ),
        (lambda f: f.read("nothing.tif"), ThalwegError, "Cannot read nothing.tif"),
        (lambda f: f.read(cut_short("b.tif")), ThalwegError, "b.tif"),
        (lambda f: f.read(write("b.tif", count=2)), ThalwegError, "choose one with band="),
        (lambda f: f.read("dem.tif", band=0), ThalwegError, "band=0"),
        (lambda f: f.read(Z, band=1), ThalwegError, "are for files"),
        (lambda f: f.upstream(None), ThalwegError, "values must hold real numbers"),
        (lambda f: f.upstream(1, how="total"), ThalwegError, "how=total is not one of sum"),
        (lambda f: f.upstream(1, "max", keep=0.5), ThalwegError, "keep goes with how=sum"),
        (lambda f: f.zonal(f.elevation, 1), ThalwegError, "zones are whole numbers"),
        (lambda f: f.zonal(f.elevation / 0, 1), ThalwegError, "zones has -?inf"),
        (lambda f: f.streams(), ThalwegError, "one of threshold=, stream=, heads="),
        (lambda f: f.streams(9, f.elevation > 0), ThalwegError, "give one"),
        (lambda f: f.streams(treshold=9), TypeError, "'treshold'; there are stream,"),
        (lambda f: f.streams(9, holes="outlet"), TypeError, "'holes'"),
        (lambda f: f.streams(9).catchments, AttributeError, "there are catchment,"),
        (lambda f: f.basins([(99, 99)]), ThalwegError, "No outlet is inside"),
        (lambda f: f.upstrem, AttributeError, "upstrem"),
        (lambda f: f.elevation.save("dem.tif"), ThalwegError, "is an input"),
        (lambda f: f.elevation.save("out.png"), ThalwegError, "end it in .tif"),
        (lambda f: f.elevation.save("no/out.tif"), ThalwegError, "there is no folder"),
        (lambda f: (f.direction * 10**12).save("out.tif"), ThalwegError, "does not fit"),
        (lambda f: 0 < f.elevation < 1, TypeError, "no single truth"),
        (lambda f: sum(f.elevation), TypeError, "cannot be iterated"),
        (lambda f: f.elevation[f.elevation > 0], IndexError, "use np.where"),
        (lambda f: f.elevation & 1, TypeError, "bitwise_and"),
        (lambda f: f.elevation * 1j, ThalwegError, "real numbers"),
        (lambda f: np.median(f.elevation), TypeError, "this use of np.median"),
        (lambda f: f.read(""), ThalwegError, "is empty"),
        (lambda f: thalweg.terraflow(f.elevation), ThalwegError, "elevation is a Raster"),
        (lambda f: np.add.reduce(f.elevation), TypeError, "only plain calls"),
        (lambda f: f.elevation @ f.elevation, TypeError, "matmul"),
        (lambda f: pickle.dumps(f.elevation), TypeError, "cannot be copied or pickled"),
        (lambda f: copy.deepcopy(f), TypeError, "cannot be copied or pickled"),
        (lambda f: Flow(Z), TypeError, "Use Flow.from_elevation"),
        (lambda f: Raster(Z, Z), TypeError, "made by a Flow"),
        (lambda f: Flow.from_elevation(Z, max_lenght=5), TypeError, "'max_lenght'"),
        (lambda f: Flow.from_elevation(Z, memory=1, holes="x"), ThalwegError, "holes=x"),
        (lambda f: Flow.from_elevation("dem.tif", geometry=3), ThalwegError, "is for arrays"),
        (
            lambda f: Flow.from_direction(f.direction).elevation,
            ThalwegError,
            "has no elevation",
        ),
        (
            lambda f: Flow.from_direction(f.direction).streams(9).hand,
            ThalwegError,
            "hand needs",
        ),
        (
            lambda f: Flow.from_direction([[1, 16]], input_format="power2").distance(),
            ThalwegError,
            "cycle at row 0",
        ),
    ],
)
def test_misuse(flow, misuse, error, words):
    before = open("dem.tif", "rb").read()  # noqa: SIM115
    with pytest.raises(error, match=words):
        misuse(flow)
    assert open("dem.tif", "rb").read() == before  # noqa: SIM115
    assert set(os.listdir()) <= {"dem.tif", "b.tif"}


def test_a_closed_flow(folder):
    with Flow.from_elevation(Z, directory=folder) as flow:
        area, network, direction = flow.upstream(1), flow.streams(9), flow.direction
    flow.close()
    assert os.listdir() == []
    assert "closed" in repr(flow)
    assert "closed" in repr(area)
    assert area._repr_png_() is None
    for use in (
        lambda: np.asarray(area),
        lambda: area[0, 0],
        lambda: area + 1,
        lambda: area.save("a.tif"),
        area.sum,
        area.to_xarray,
        flow.__enter__,
        lambda: flow.elevation,
        lambda: flow.upstream(area),
        lambda: flow.read(area),
        lambda: network.hand,
        lambda: Flow.from_direction(direction),
        lambda: Flow.from_elevation(Z).elevation + area,
    ):
        with pytest.raises(ThalwegError, match="The flow is closed"):
            use()


def test_a_flow_lasts_as_long_as_any_of_its_rasters(folder):
    threads = threading.active_count()
    area = Flow.from_elevation(Z, directory=folder).upstream(1)
    gc.collect()
    assert_array_equal(area[:], AREA)
    del area
    assert os.listdir() == []
    assert threading.active_count() <= threads


def test_a_flow_that_fails_to_start_leaves_nothing(folder):
    with pytest.raises(ThalwegError, match="Unknown direction code") as error:
        Flow.from_direction([[1, 0.5]], directory=folder)
    assert error.value.col == 1
    assert os.listdir() == []


@pytest.mark.parametrize("turn", range(12))
def test_ctrl_c_ends_only_the_question(flow, monkeypatch, turn):
    earlier, advance, left = flow.upstream(2), Work.advance, [2 * turn]

    def interrupted(work, done, total):
        left[0] -= 1
        if left[0] == -1:
            signal.raise_signal(signal.SIGINT)
        advance(work, done, total)

    monkeypatch.setattr(Work, "advance", interrupted)
    with pytest.raises(KeyboardInterrupt):
        flow.streams(stream=earlier > 9).hand.save("hand.tif")
        flow.basins().vector  # noqa: B018
    assert_array_equal(earlier[:], 2 * AREA)
    assert_array_equal(
        flow.streams(4.5).hand[:], thalweg.streams(Z, "hand", threshold=4.5)["hand"]
    )


def test_a_users_threads_may_share_a_flow(flow):
    with ThreadPoolExecutor(4) as pool:
        areas = list(pool.map(lambda n: flow.upstream(n)[:], range(12)))
    assert_array_equal(areas, [n * AREA for n in range(12)])


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.posix("fork")
def test_a_forked_child_neither_hangs_nor_closes_the_flow(flow):
    if (child := os.fork()) == 0:
        status = 1
        try:
            flow.upstream(1)
        except ThalwegError as error:
            flow.close()
            status = int("forked" not in str(error))
        finally:
            os._exit(status)
    assert os.waitpid(child, 0)[1] == 0
