"""What is NULL in an array, which way is up, and how large its cells are."""

import itertools

import netCDF4
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray
import zarr
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

import thalweg
from squeeze import squeezed
from terrains import terrain
from thalweg import Geometry, ThalwegError


def flow(elevation, **options):
    return thalweg.terraflow(elevation, "accumulation", sfd=True, **options)["accumulation"]


def filled_with(values, null, key="_FillValue", **attrs):
    return xarray.DataArray(values, attrs={key: null, **attrs})


def placed(z, y, x, names=("y", "x")):
    return xarray.DataArray(z, dict(zip(names, (y, x), strict=True)), names)


@pytest.mark.parametrize("key", ["_FillValue", "missing_value", "nodata", "nodatavals"])
def test_a_declared_null_holds_for_every_input(key):
    assert_array_equal(flow(filled_with([[-9999, 3, 2, 1]], -9999, key)), [[nan, 1, 2, 3]])
    z = [[3, 2, 1]]
    assert_array_equal(flow(z, weight=filled_with([[-9999, 1, 1]], -9999, key)), [[0, 1, 2]])
    assert_array_equal(flow(z, depression=filled_with([[255, 255, 1]], 255, key)), [[1, 2, 3]])
    found = thalweg.emflow(
        input_direction=filled_with([[4, 1, 0]], 4, key), input_format="power2"
    )
    assert_array_equal(found["accumulation"], [[nan, 1, 2]])


@pytest.mark.parametrize(
    ("dtype", "cell", "nodata"),
    [
        ("f4", -3.4e38, np.float64(-3.4e38)),
        ("f4", np.finfo("f4").min, -3.40282e38),
        ("i2", -9999, -9999.0),
        ("i8", 2**62 + 1, 2**62 + 1),
    ],
)
def test_nodata_is_compared_in_the_type_of_the_array(dtype, cell, nodata):
    assert_array_equal(
        flow(np.array([[cell, 3, 2, 1]], dtype), nodata=nodata), [[nan, 1, 2, 3]]
    )


@pytest.mark.parametrize("function", [thalweg.pflood, thalweg.emflow])
@pytest.mark.parametrize(("dtype", "nodata"), [("u2", None), ("i2", nan), ("u2", -9999)])
def test_masked_in_masked_out(function, dtype, nodata):
    z = np.ma.MaskedArray(np.array([[7, 3, 2, 0]], dtype), [[1, 0, 0, 0]])
    filled = function(z, "filled", nodata=nodata)["filled"]
    assert (filled.dtype, filled.tolist()) == (dtype, [[None, 3, 2, 0]])
    assert_array_equal(flow(filled), [[nan, 1, 2, 3]])


def test_an_integer_surface_keeps_its_null():
    z = np.array([[-9999, 3, 2]], np.int16)
    plain = thalweg.pflood(z, nodata=-9999)["filled"]
    assert (type(plain), plain.tolist()) == (np.ndarray, z.tolist())
    masked = thalweg.pflood(filled_with(z, -9999), "breached")["breached"]
    assert (masked.tolist(), masked.data.tolist()) == ([[None, 3, 2]], z.tolist())


def test_packed_values_are_unpacked():
    weight = filled_with(np.array([[-1, 2, 4]], "i2"), -1, scale_factor=0.5, add_offset=10)
    assert_array_equal(flow([[3, 2, 1]], weight=weight), [[0, 11, 23]])


@pytest.mark.parametrize("geometry", [None, Geometry(30, 30, north=90)])
@pytest.mark.parametrize("turned", [False, True])
def test_ascending_latitudes(geometry, turned):
    latitudes = np.array([15.0, 45, 75])
    z = placed(latitudes[:, None].repeat(3, 1), latitudes, [15, 45, 75], ("lat", "lon"))
    found = thalweg.terraflow(
        z.T if turned else z, sfd=True, units="kilometers", geometry=geometry
    )
    at = (1, 2) if turned else (2, 1)
    assert found["direction"][at] == 4
    assert found["accumulation"][at] == pytest.approx(2_867_988, abs=1)


@pytest.mark.parametrize(
    ("down", "right", "turned"), [*itertools.product((1, -1), (1, -1), (0, 1))]
)
def test_any_orientation_gives_the_same_map(down, right, turned, tmp_path):
    z = terrain(1, 23, 31, "terraces", "specks")
    upright = placed(z, 20.0 * np.arange(23)[::-1], 30.0 * np.arange(31))

    def laid(array):
        array = array[::down, ::right]
        return array.T if turned else array

    dem, options = laid(upright), {"units": "meters", "flats": "convergent"}
    expected = thalweg.terraflow(z, weight=z, geometry=Geometry(30, 20), **options)
    chunked = zarr.create_array(tmp_path / "out", shape=dem.shape, dtype="f8", chunks=(4, 9))
    with squeezed(7):
        for weight in (upright, dem.values):
            found = thalweg.terraflow(dem, weight=weight, out={"filled": chunked}, **options)
            for name in expected:
                assert_allclose(found[name][:], laid(expected[name]), rtol=1e-12)
    marks = np.zeros(z.shape)
    marks[9, 12] = 1
    wanted = ["output", "table"]
    first = thalweg.pfafstetter(elevation=upright, outputs=wanted, outlets=[(9, 12)], snap=2)
    second = thalweg.pfafstetter(
        elevation=dem, outputs=wanted, outlets=np.argwhere(laid(marks)), snap=2
    )
    assert_array_equal(second["output"], laid(first["output"]))
    cells = [(found["table"]["row"], found["table"]["column"]) for found in (first, second)]
    numbers = np.arange(z.size).reshape(z.shape)
    assert_array_equal(laid(numbers)[cells[1]], numbers[cells[0]])


def test_a_bad_cell_is_named_by_its_own_indices():
    ways = placed([[16, 300], [16, 16], [16, 16]], [0, 1, 2], [0, 1])
    with pytest.raises(ThalwegError, match="at row 0, column 1"):
        thalweg.emflow(input_direction=ways, input_format="power2")


def test_cell_sizes_come_from_coordinates_but_snap_stays_in_cells():
    z = placed([[4, 3, 2, 1]] * 2, [30.0, 0], [0.0, 30, 60, 90])
    assert flow(z, units="meters")[0, 0] == 900
    assert flow(z, units="meters", geometry=(2, 3))[0, 0] == 6
    z.x.attrs["units"] = "km"
    assert flow(z, units="kilometers")[0, 0] == 900
    table = thalweg.pfafstetter(elevation=z, outputs="table", outlets=[(0, 0)], snap=2)["table"]
    assert table["column"].tolist() == [2]


def test_grids_that_do_not_fit():
    z = placed(np.ones((2, 4)), [1, 0], [0, 1, 2, 9])
    with pytest.raises(ThalwegError, match="not evenly spaced; give geometry"):
        flow(z, units="meters")
    with pytest.warns(UserWarning, match="not evenly spaced"):
        flow(z)
    with pytest.raises(ThalwegError, match="weight has other coordinates than elevation"):
        flow(z, weight=z.assign_coords(x=z.x + 5))


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: Geometry(30, 30, north=4.2e6), "is not a latitude"),
        (lambda: Geometry(1, 1, north=nan), "is not a latitude"),
        (lambda: Geometry(1, "wide"), "must be positive numbers"),
        (lambda: flow(np.ones((9, 2)), geometry=Geometry(30, 30, north=45)), "South Pole"),
        (lambda: flow([[1]], geometry="large"), "must be positive numbers"),
        (lambda: flow([[1]], geometry={}), "must be a thalweg.Geometry"),
        (lambda: flow([[1]], nodata="none"), "nodata=none is not a number"),
        (lambda: flow([[1]], memory="much"), "memory=much is not a number"),
        (lambda: flow([[1]], nprocs=1.5), "not a whole number"),
        (lambda: flow([[1]], client=3), "A cluster needs"),
        (lambda: flow([[1], [1, 2]]), "rows of one length"),
        (lambda: flow(np.ones((2, 2, 2))), "must have rows and columns"),
        (
            lambda: thalweg.pflood_mesh([1, 2, 3], [[1], [0, 2], [1]], [True, False]),
            "each of 3",
        ),
    ],
)
def test_refusals(make, reason):
    with pytest.raises(ThalwegError, match=reason):
        make()


@pytest.mark.parametrize(
    "options",
    [
        {"geometry": None},
        {"geometry": (30, 30)},
        {"memory": np.inf},
        {"nprocs": -1},
        {"out": None},
    ],
)
def test_plain_meanings(options):
    assert_array_equal(flow(np.array([[[3, 2, 1]]]), **options), [[1, 2, 3]])


def test_a_masked_node_of_a_mesh_is_a_barrier():
    z = np.ma.MaskedArray([1, 9, 0], [0, 1, 0])
    assert_array_equal(thalweg.pflood_mesh(z, [[1], [0, 2], [1]], [0])["filled"], [1, nan, 0])


@pytest.mark.parametrize(
    ("crs", "size", "north", "area"),
    [("EPSG:2264", 100, 6e5, (100 * 1200 / 3937) ** 2), ("EPSG:4326", 1, 1, 12308.46e6)],
)
def test_a_file_as_rioxarray_opens_it(tmp_path, crs, size, north, area):
    profile = {"width": 4, "height": 1, "count": 1, "dtype": "int16", "nodata": -9999}
    corner = rasterio.Affine(size, 0, 3 * north, 0, -size, north)
    with rasterio.open(tmp_path / "z.tif", "w", crs=crs, transform=corner, **profile) as file:
        file.write(np.array([[[-9999, 3, 2, 1]]], "i2"))
    for masked in (False, True):
        found = flow(rioxarray.open_rasterio(tmp_path / "z.tif", masked=masked), units="meters")
        assert_allclose(found / area, [[nan, 1, 2, 3]], rtol=1e-6)


def test_web_mercator_draws_a_warning():
    z = placed(np.ones((2, 2)), [8399740, 8399710], [0, 30]).rio.write_crs(3857)
    with pytest.warns(UserWarning, match=r"areas up to 3\.99 times their true size"):
        flow(z, units="meters")


def south_up_dataset():
    z = terrain(2, 300, 280, "terraces", "specks") / 2
    dem = placed(z[::-1], 30.0 * np.arange(300), 30.0 * np.arange(280))
    return dem.to_dataset(name="z"), flow(z, geometry=(30, 30), units="meters")[::-1]


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_zarr_as_xarray_writes_it(tmp_path, version, dtype):
    dataset, expected = south_up_dataset()
    encoding = {"z": {"dtype": dtype, "_FillValue": -99, "scale_factor": 0.5}}
    dataset.to_zarr(tmp_path / "d", zarr_format=version, encoding=encoding, consolidated=False)
    for z in (zarr.open_array(tmp_path / "d/z"), zarr.open_group(tmp_path / "d")["z"]):
        assert_array_equal(flow(z, units="meters"), expected)


@pytest.mark.parametrize("start", [0, 1])
def test_what_a_zarr_array_starts_with_is_not_null(tmp_path, start):
    z = zarr.create_array(tmp_path / "z", shape=(1, 3), dtype="i2", fill_value=start)
    z[:] = [[2, 1, 0]]
    assert_array_equal(flow(z), [[1, 2, 3]])


@pytest.mark.parametrize("automatic", [True, False])
def test_a_netcdf_variable(tmp_path, automatic):
    dataset, expected = south_up_dataset()
    encoding = {"z": {"dtype": "i2", "_FillValue": -99, "scale_factor": 0.5, "zlib": True}}
    dataset.to_netcdf(tmp_path / "z.nc", encoding=encoding)
    with netCDF4.Dataset(tmp_path / "z.nc") as file:
        file.set_auto_maskandscale(automatic)
        assert_array_equal(flow(file["z"], units="meters"), expected)
