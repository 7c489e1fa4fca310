"""`Flow.read(sample=True)` against PROJ on every cell."""

import numpy as np
import pyproj
import pytest
import rasterio.warp
import xarray
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from rasterio import Affine

import reference_zones as ref
from filing import save
from squeeze import squeezed
from terrains import sides
from thalweg import Flow, ThalwegError
from zoning import labelled

#: A terrain's system, the corner and the side of its cells; and the system of a map on it.
PAIRS = [
    ("EPSG:32633", (500_003, 5_000_007), 30, "EPSG:32633"),
    ("EPSG:32633", (500_003, 5_000_007), 30, "EPSG:4326"),
    ("EPSG:32633", (300_003, 5_000_007), 9000, "EPSG:3035"),
    ("EPSG:4326", (-100.013, 40.07), 0.01, "EPSG:5070"),
    ("EPSG:2263", (1_000_003, 200_007), 100, "EPSG:32618"),
    ("EPSG:27700", (400_003, 300_007), 50, "EPSG:4326"),
]


def numbered(shape, dtype=float):
    return np.arange(np.prod(shape)).reshape(shape).astype(dtype)


def read(layer, shape, place, crs, **options):
    ways = labelled(np.zeros(shape, int), place, crs)
    with Flow.from_direction(ways, input_format="power2") as flow:
        return np.asarray(flow.read(layer, sample=True, **options))


@given(st.sampled_from(PAIRS), sides, st.integers(0, 10**6), st.sampled_from([2, 9, 70]))
def test_each_cell_gets_the_value_at_its_centre(pair, side, seed, size):
    crs, corner, cell, other = pair
    rng = np.random.default_rng(seed)
    shape = tuple(rng.integers(2, 24, 2).tolist())
    place = Affine(cell, 0, corner[0], 0, -cell, corner[1])
    bounds = rasterio.transform.array_bounds(*shape, place)
    edges = np.array(rasterio.warp.transform_bounds(crs, other, *bounds))
    edges += np.tile(edges[2:] - edges[:2], 2) * rng.uniform(-0.4, 0.4, 4)
    own = rasterio.transform.from_bounds(*edges, size + 1, size)
    cells = numbered((size, size + 1), rng.choice(["f8", "f4", "i2"]))
    layer = labelled(cells, own, other)
    layer = layer[:: rng.choice([1, -1]), :: rng.choice([1, -1])]
    with squeezed(side):
        found = read(layer.T if seed % 2 else layer, shape, place, crs)
    assert_array_equal(found, ref.sampled(cells, own, other, shape, place, crs))


GLOBE, FROM_180 = (
    Affine(0.25, 0, -0.125, 0, -0.25, 90.125),
    Affine(0.25, 0, -180, 0, -0.25, 90.125),
)


@pytest.mark.filterwarnings("ignore:This projection makes areas")
@pytest.mark.parametrize(
    ("crs", "place", "own", "other"),
    [
        ("EPSG:32630", Affine(200, 0, 670_001, 0, -200, 5_700_001), GLOBE, "EPSG:4326"),
        ("EPSG:32611", Affine(200, 0, 400_001, 0, -200, 3_800_001), GLOBE, "EPSG:4326"),
        ("EPSG:32660", Affine(200, 0, 650_001, 0, -200, 7_000_001), FROM_180, "EPSG:4326"),
        ("EPSG:3413", Affine(2000, 0, -300_001, 0, -2000, 300_007), GLOBE, "EPSG:4326"),
        ("EPSG:4326", Affine(1.03, 0, -179.9003, 0, -0.57, 89.9003), GLOBE, "EPSG:4326"),
        ("EPSG:4269", Affine(0.03, 0, 175.011, 0, -0.03, 55.011), FROM_180, "EPSG:4326"),
        (
            "EPSG:4326",
            Affine(1.03, 0, -179.9003, 0, -0.57, 89.9003),
            Affine(9000, 0, -6_400_001, 0, -17_000, 6_400_001),
            "+proj=ortho +lat_0=40 +lon_0=20 +datum=WGS84",
        ),
    ],
    ids=["Greenwich", "west", "180", "pole", "globe", "degrees at 180", "half the globe"],
)
def test_seams_poles_and_the_limits_of_a_projection(crs, place, own, other):
    cells, shape = numbered((721, 1440)), (300, 340)
    expected = ref.sampled(cells, own, other, shape, place, crs)
    assert len(np.unique(expected)) > 8
    assert_array_equal(read(labelled(cells, own, other), shape, place, crs), expected)


def test_a_grid_with_rounded_longitudes_has_no_gap():
    own = Affine(0.99999, 0, 0, 0, -1, 90)
    place = Affine(0.001, 0, -0.005, 0, -0.001, 0.5)
    found = read(labelled(numbered((180, 360)), own, 4326), (2, 10), place, 4326)
    assert_array_equal(found[0] - 89 * 360, [359] * 5 + [0] * 5)


@pytest.mark.parametrize("other", ["EPSG:4326", "EPSG:4269"])
def test_a_centre_on_an_edge_goes_south_and_east(other):
    third = 1 / 3600
    cells = numbered((600, 600))
    layer = labelled(cells, Affine(third / 2, 0, -100, 0, -third / 2, 40), other)
    found = read(layer, (300, 300), Affine(third, 0, -100, 0, -third, 40), "EPSG:4326")
    assert_array_equal(found, cells[1::2, 1::2])


class Sevens(xarray.backends.BackendArray):
    """A lazy array that counts the cells that are read of it."""

    shape, dtype, read = (21_600, 43_200), np.dtype("f4"), 0

    def __getitem__(self, key):
        part = np.broadcast_to(np.float32(7), self.shape)[key.tuple]
        self.read += part.size
        return part


def test_only_the_window_that_is_needed_is_read():
    cells = Sevens()
    like = labelled(
        np.broadcast_to(0, cells.shape), Affine(1 / 120, 0, 0, 0, -1 / 120, 90), 4326
    )
    layer = like.copy(deep=False, data=xarray.core.indexing.LazilyIndexedArray(cells))
    place = Affine(100, 0, 680_000, 0, -100, 5_700_000)  # It lies on both sides of 0.
    assert (read(layer, (500, 500), place, 32630) == 7).all()
    assert 0 < cells.read < 60 * 600


UTM = (40, 50), Affine(500, 0, 500_001, 0, -500, 5_300_001), "EPSG:32632"


@pytest.mark.parametrize(
    ("system", "own", "units"),
    [
        (
            "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +o_lon_p=0 +lon_0=18 +R=6371229",
            Affine(0.11, 0, -8, 0, -0.11, -1),
            ("grid_latitude", "grid_longitude", "degrees"),
        ),
        (
            "+proj=lcc +lat_1=40 +lat_2=55 +lat_0=48 +lon_0=9 +x_0=70000 +datum=WGS84",
            Affine(3000, 0, 10_000, 0, -3000, 30_000),
            ("projection_y_coordinate", "projection_x_coordinate", "km"),
        ),
    ],
    ids=["rotated pole", "kilometres"],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_projection_that_has_only_the_parameters_of_cf(system, own, units):
    cells = numbered((40, 50))
    mapping = pyproj.CRS(system).to_cf()
    del mapping["crs_wkt"]
    layer = labelled(cells, own, None)
    if units[2] == "km":
        layer = layer.assign_coords(x=layer.x / 1000, y=layer.y / 1000)
        mapping["false_easting"] /= 1000
    for axis, name in zip("yx", units, strict=False):
        layer[axis].attrs = {"standard_name": name, "units": units[2]}
    with pytest.raises(ThalwegError, match="source has no coordinate system"):
        read(layer, *UTM)
    layer = layer.assign_coords(crs=((), 0, mapping))
    expected = ref.sampled(cells, own, system, *UTM)
    assert not np.isnan(expected).any()
    assert_array_equal(read(layer, *UTM), expected)


def test_files_zarr_bands_and_nodata(folder):
    own, cells = Affine(0.05, 0, 8.9, 0, -0.05, 47.9), numbered((2, 5, 7), "i2")
    expected = ref.sampled(cells[1], own, 4326, *UTM)
    save("bands.tif", cells, own, "EPSG:4326")
    assert_array_equal(read("bands.tif", *UTM, band=2), expected)
    expected[expected == 45] = np.nan
    assert_array_equal(read("bands.tif", *UTM, band=2, nodata=45), expected)
    labelled(cells[1], own, 4326).to_dataset(name="v").to_zarr("v.zarr", consolidated=False)
    assert_array_equal(read(zarr.open("v.zarr")["v"], *UTM, nodata=45), expected)
    with Flow.from_direction(
        labelled(np.zeros(UTM[0], int), *UTM[1:]), input_format="power2"
    ) as flow:
        with pytest.raises(ThalwegError, match="is not on the grid"):
            flow.read("bands.tif", band=1)
        layer = flow.read("bands.tif", band=1, sample=True)
        with pytest.raises(ThalwegError, match="is an input"):
            layer.save("bands.tif")


def test_grids_that_cannot_be_laid_on_each_other(folder):
    own, cells = Affine(700, 0, 500_001, 0, -700, 5_300_001), numbered((30, 40))
    with pytest.raises(ThalwegError, match="The terrain has no coordinate system"):
        read(labelled(cells, own, 32632), *UTM[:2], None)
    uneven = labelled(cells, own, 32632).assign_coords(y=5_300_000 - np.arange(30.0) ** 2)
    with pytest.raises(ThalwegError, match="are not evenly spaced; warp it"):
        read(uneven, *UTM)
    with pytest.raises(ThalwegError, match="no way from the coordinate system of the terrain"):
        read(labelled(cells, Affine(1, 0, 0, 0, -1, 50), "IAU_2015:49900"), *UTM)
    save("a.tif", cells)
    with (
        Flow.from_elevation(cells) as flow,
        pytest.raises(ThalwegError, match="no coordinates"),
    ):
        flow.read("a.tif", sample=True)
    # Two grids that lack a system share their coordinates.
    assert_array_equal(
        read(labelled(cells, own, None), *UTM[:2], None), ref.sampled(cells, own, 32632, *UTM)
    )
