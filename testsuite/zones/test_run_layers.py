"""`thalweg run --values --classes`."""

import os

import numpy as np
import pyogrio.raw
import pytest
from numpy.testing import assert_allclose
from rasterio import Affine

from filing import error, load, run, save
from valley import save_shapes, valley
from zoning import PLACE, read_csv, routed

LAYERS = "--values rain.tif --classes cover.tif"


@pytest.fixture
def land(folder):
    rng = np.random.default_rng(0)
    own = Affine(0.02, 0, -0.1, 0, -0.02, 51.5)
    save("rain.tif", rng.random((40, 50)), own, "EPSG:4326")
    save("cover.tif", rng.integers(1, 4, (40, 50)).astype("u1"), own, "EPSG:4326")
    land = routed()
    cells = rng.permutation(np.argwhere(~np.isnan(land.zones)))[:200]
    cells[7] = -5  # It is outside, and has no basin.
    points = np.column_stack(PLACE * tuple(cells[:, ::-1].T + 0.5))
    np.savetxt("gauges.csv", points, "%.1f", ",", header="x,y", comments="")


def layer_of(name):
    meta, _, _, columns = pyogrio.raw.read("out/network.gpkg", layer=name)
    return dict(zip(meta["fields"], columns, strict=True))


def test_streams_catchments_and_gauges_get_the_columns_of_stats(land):
    run("run dem.tif plain --threshold 20 --outlets gauges.csv")
    run(f"run dem.tif out --threshold 20 --outlets gauges.csv {LAYERS}")
    gauges = read_csv("out/gauges.csv")
    for zones, key, tables in (
        ("catchment", "stream", [layer_of("streams"), layer_of("catchments")]),
        ("basin", "cat", [gauges, *map(layer_of, ("basins", "snapped", "longest_paths"))]),
    ):
        maps = f"--direction out/direction.tif --zones out/{zones}.tif"
        run(f"stats {maps} {LAYERS} --table {zones}.csv")
        expected = read_csv(f"{zones}.csv")
        added = list(expected)[4:]
        assert len(added) == 14
        for table in tables:
            assert list(table)[-14:] == added
            has_zone = np.isin(table[key], expected["zone"])
            assert (~has_zone).sum() == (zones == "basin")
            for name in added:
                assert_allclose(np.array(table[name])[has_zone], expected[name], 1e-14)
                assert np.isnan(np.array(table[name])[~has_zone]).all()
    plain = read_csv("plain/gauges.csv")
    np.testing.assert_equal({name: gauges[name] for name in plain}, plain)
    with open("out/report.html") as file:
        assert "rain.tif" in file.read()


def test_a_lake_that_spills_both_ways_follows_its_column_downstream(folder):
    z = np.hstack([valley(6)[:, ::-1], valley(6)])
    save("dem.tif", z)
    boxes = [(4.6, 6.4), (-0.4, 0.4), (10.6, 11.4)]
    save_shapes(
        "lakes.gpkg", [f"POLYGON(({a} 4.6,{b} 4.6,{b} 5.4,{a} 5.4,{a} 4.6))" for a, b in boxes]
    )
    run("run dem.tif out --threshold 5 --outlets lakes.gpkg --values dem.tif")
    gauges, basins = read_csv("out/gauges.csv"), load("out/basin.tif")
    below = int(gauges["downstream"][0])
    assert gauges["up_dem_mean"][below - 1] == pytest.approx(
        z[np.isin(basins, [1, below])].mean()
    )


def test_a_later_run_removes_our_wider_table_but_not_a_users(land):
    run(f"run dem.tif out --outlets gauges.csv {LAYERS}")
    with open("out/gauges.csv") as file:
        header = file.readline()
    run("run dem.tif out --overwrite")
    assert not os.path.exists("out/gauges.csv")
    with open("out/gauges.csv", "w") as file:
        file.write(header.replace("\n", ",remarks\n"))
    run("run dem.tif out --overwrite")
    assert os.path.exists("out/gauges.csv")


def test_a_bad_layer_leaves_no_folder(land):
    assert "rain.tif has the fraction" in error("run dem.tif out -q --classes rain.tif")
    assert not os.path.exists("out")


@pytest.mark.parametrize(
    "line",
    [
        "--threshold 20 dem.tif out -q --values rain.tif cover.tif",
        "--values rain.tif --values cover.tif dem.tif out",
        "dem.tif dem.tif --values=rain.tif --values cover.tif out",
    ],
)
def test_maps_may_come_before_or_after_the_dem(land, line):
    run(f"run {line}")
    assert {"rain_mean", "cover_mean"} < layer_of("streams").keys()
