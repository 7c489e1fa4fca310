"""`thalweg stats` on maps of values and classes as people have them."""

import os

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely
import xarray
from numpy.testing import assert_allclose
from rasterio import Affine

import reference_zones as ref
from filing import error, run, save
from zoning import CRS, PLACE, SHAPE, STATS, labelled, on_terrain, read_csv, routed

RNG = np.random.default_rng(0)
GLOBE = Affine(0.125, 0, 0, 0, -0.125, 90)
#: In the British National Grid, over the terrain.
BRITISH = Affine(130, 0, 520_000, 0, -130, 155_000)


@pytest.fixture
def land(folder):
    return routed()


def test_a_global_grid_from_0_to_360_and_land_cover_with_colours(land):
    rain = np.add.outer(np.arange(1440) * 7 % 13, np.arange(2880) % 11).astype("f4")
    save("rain.tif", rain, GLOBE, "EPSG:4326", tiled=True)
    cover = RNG.choice(np.array([0, 11, 42, 255], "u1"), (300, 300))
    colours = {11: (0, 0, 255, 255), 42: (0, 128, 0, 255)}
    save(
        "cover.tif",
        cover,
        BRITISH,
        "EPSG:27700",
        nodata=255,
        then=lambda f: f.write_colormap(1, colours),
    )
    said = run(f"{STATS} --values rain.tif dem.tif --classes cover.tif --table t.csv")
    assert "Warning" not in said
    with rasterio.open("dem.tif") as file:
        values = {"rain": on_terrain(rain, GLOBE, 4326), "dem": file.read(1)}
    classes = {"cover": on_terrain(np.where(cover == 255, np.nan, cover), BRITISH, 27700)}
    found = read_csv("t.csv")
    assert {"cover_0", "up_cover_42"} < found.keys()
    ref.assert_same(found, land.table(values, classes))


def test_blocks_beyond_the_window_are_never_decoded(land):
    rain = RNG.random((1440, 2880), "f4")
    save("rain.tif", rain, GLOBE, "EPSG:4326", tiled=True, compress="deflate")
    with rasterio.open("rain.tif") as file:
        blocks = [
            (x, y) for y in range(6) for x in range(12) if (x, y) not in [(0, 1), (11, 1)]
        ]
        offsets = [
            int(file.get_tag_item(f"BLOCK_OFFSET_{x}_{y}", "TIFF", 1)) for x, y in blocks
        ]
        needed = int(file.get_tag_item("BLOCK_OFFSET_0_1", "TIFF", 1))

    def damage(offsets):
        with open("rain.tif", "r+b") as file:
            for offset in offsets:
                file.seek(offset)
                file.write(bytes(100))

    damage(offsets)
    run(f"{STATS} --values rain.tif --table t.csv")
    ref.assert_same(read_csv("t.csv"), land.table({"rain": on_terrain(rain, GLOBE, 4326)}))
    damage([needed])
    assert "rain.tif, which is damaged" in error(f"{STATS} -q --values rain.tif --table t.csv")


def test_a_layer_that_covers_half_or_nothing(land):
    half = RNG.random((SHAPE[0], SHAPE[1] // 2))
    save("half.tif", half, PLACE, CRS)
    save("away.tif", np.ones((5, 5), "u1"), Affine(1, 0, 100, 0, -1, 0), "EPSG:4326")
    said = run(f"{STATS} --values half.tif away.tif --classes no=away.tif --table t.csv")
    assert said.count("Warning") == said.count("away.tif has no data in any zone") == 1
    found = read_csv("t.csv")
    ref.assert_same(
        found,
        land.table({"half": on_terrain(half, PLACE, CRS), "away": np.full(SHAPE, np.nan)}),
    )
    assert {0, 1} < set(found["half_cover"])


def test_netcdf_masks_strips_and_folders_of_tiles(land):
    own, cells = Affine(0.02, 0, -0.5, 0, -0.02, 51.5), RNG.integers(1, 99, (40, 50)) / 4
    cells[RNG.random(cells.shape) < 0.2] = np.nan
    packing = {"dtype": "i2", "scale_factor": 0.25, "_FillValue": -1}
    both = {"clay": labelled(cells, own, 4326)[::-1], "sand": labelled(cells, own, 4326).T}
    xarray.Dataset(both).to_netcdf("soil.nc", encoding=dict.fromkeys(both, packing))
    save(
        "masked.tif",
        np.nan_to_num(cells),
        own,
        "EPSG:4326",
        then=lambda f: f.write_mask(cells == cells),
    )
    os.mkdir("tiles")
    for top in (0, 20):
        save(
            f"tiles/{top}.tif",
            cells[top : top + 20],
            own * Affine.translation(0, top),
            "EPSG:4326",
        )
    layers = """netcdf:soil.nc:clay 'NETCDF:"soil.nc":sand' masked.tif tiles/"""
    run(f"{STATS} --values {layers} --table t.csv")
    expected = dict.fromkeys(["clay", "sand", "masked", "tiles"], on_terrain(cells, own, 4326))
    ref.assert_same(read_csv("t.csv"), land.table(expected))


def test_the_name_of_a_file_stays_text(land):
    names = ["=SUM(1)", "a,b" if os.name == "nt" else 'a,"b"', "Łódź 2.5", "x=y"]
    for name in names:
        save(f"{name}.tif", np.ones(SHAPE), PLACE, CRS)
    run(f"{STATS} --table t.csv --values " + " ".join(f"'{name}.tif'" for name in names))
    columns = [name for name in read_csv("t.csv") if name.endswith("_mean")]
    assert columns[::2] == [f"{name}_mean" for name in ("'=SUM(1)", *names[1:])]


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ("--values bare.tif", "bare.tif has no coordinate system"),
        ("--classes dem.tif", "dem.tif has the fraction"),
        ("--classes dem.tif", "a map of quantities belongs in --values"),
        ("--values dem.tif ./dem.tif", "Two maps of values are named dem; give each as NAME="),
        ("--values two.tif", "two.tif has 2 bands; choose one"),
        ("--values none.tif", "Cannot read none.tif"),
        ("--values t.csv", "t.csv"),
        ("--series-table s.csv", "--series-table needs --series"),
        ("--series two.tif --series-table s.gpkg", "is a CSV or netCDF"),
        ("--series bare.tif --series-table s.csv", "bare.tif has no coordinate system"),
        ("--series . --series-table s.csv", "is a folder"),
    ],
)
def test_what_is_refused(land, words, reason):
    save("bare.tif", np.ones(SHAPE), PLACE, None)
    save("two.tif", np.ones((2, *SHAPE)), PLACE, CRS)
    assert reason in error(f"{STATS} -q --table t.csv {words}")


def test_zones_must_be_on_the_grid_and_be_given(land):
    save("zones.tif", land.zones[1:], PLACE, CRS)
    assert "zones.tif is not on the grid of d.tif" in error(f"{STATS} --table t.csv")
    assert "--zones is required" in error("stats --direction d.tif --table t.csv", status=2)


@pytest.mark.debian
def test_upstream_columns_are_those_of_exactextract_on_whole_basins(land):
    import exactextract
    from exactextract.feature import JSONFeatureSource

    cells = RNG.permutation(np.argwhere(~np.isnan(land.zones)))[:400]
    points = np.column_stack(PLACE * tuple(cells[:, ::-1].T + 0.5))
    np.savetxt("gauges.csv", points, "%.1f", ",", header="x,y", comments="")
    os.remove("zones.tif")
    run("basins --direction d.tif --outlets gauges.csv --basin zones.tif -w --vector b.gpkg")
    # Each of its cells is 3 by 2 of ours, so that sampling is exact.
    coarse = PLACE * Affine.scale(3, 2)
    rain = np.where(RNG.random((24, 20)) < 0.1, -1, RNG.random((24, 20)))
    save("rain.tif", rain, coarse, CRS, nodata=-1)
    save("cover.tif", RNG.integers(1, 4, (24, 20)).astype("u1"), coarse, CRS)
    run(f"{STATS} --values rain.tif --classes cover.tif --table t.csv")
    ours = read_csv("t.csv")
    shapes = shapely.from_wkb(pyogrio.raw.read("b.gpkg")[2])
    features = JSONFeatureSource(
        [
            {"type": "Feature", "properties": {}, "geometry": shapely.geometry.mapping(one)}
            for one in shapes
        ]
    )

    def theirs(path, *figures):
        with rasterio.open(path) as file:
            return [
                row["properties"]
                for row in exactextract.exact_extract(file, features, list(figures))
            ]

    assert sum(up > own for up, own in zip(ours["up_area"], ours["area"], strict=True)) > 50
    assert_allclose(ours["up_area"], shapely.area(shapes))
    rows = theirs("rain.tif", "mean", "min", "max", "count")
    for name in ("mean", "min", "max"):
        expected = [row[name] if row["count"] else np.nan for row in rows]
        assert_allclose(ours[f"up_rain_{name}"], expected, 1e-6)
    assert_allclose(
        np.multiply(ours["up_rain_cover"], ours["up_area"]),
        [6 * 500**2 * r["count"] for r in rows],
        1e-6,
    )
    shares = [
        dict(zip(r["unique"], r["frac"], strict=True))
        for r in theirs("cover.tif", "unique", "frac")
    ]
    for k in (1, 2, 3):
        assert_allclose(ours[f"up_cover_{k}"], [one.get(k, 0) for one in shares], 1e-6)
