"""A `Raster` against NumPy: expressions, NULL, indexing, and the ways out."""

import io
import operator

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from PIL import Image

import thalweg
from squeeze import squeezed
from terrains import sides, terrain
from thalweg import Flow, Geometry, ThalwegError

SHAPE = 13, 17
Z = terrain(1, *SHAPE, nulls="specks")
PLACE = rasterio.Affine(30, 0, 500_000, 0, -30, 4_000_000)


@pytest.fixture
def flow():
    with squeezed(5), Flow.from_elevation(Z) as flow:
        yield flow


def write(path, cells, place=PLACE, crs="EPSG:32633", **more):
    with rasterio.open(
        path, "w", "GTiff", *cells.shape[::-1], 1, crs, place, cells.dtype, **more
    ) as file:
        file.write(cells, 1)
    return path


UNARY = [np.negative, np.exp, np.sqrt, np.log, abs, np.floor, np.isnan, np.sign]
BINARY = [
    *(operator.add, operator.sub, operator.mul, operator.truediv, operator.floordiv),
    *(operator.mod, operator.lt, operator.ge, operator.eq, np.hypot, np.fmax, np.minimum),
    lambda a, b: np.where(a > 0, a, b),
]
expressions = st.recursive(
    st.sampled_from([0, 1, 2]),
    lambda inner: (
        st.tuples(st.sampled_from(UNARY), inner)
        | st.tuples(st.sampled_from(BINARY), inner, inner | st.just(0.7))
    ),
    max_leaves=8,
)


def evaluated(expression, maps):
    if not isinstance(expression, tuple):
        return maps[expression] if isinstance(expression, int) else expression
    result = expression[0](*(evaluated(part, maps) for part in expression[1:]))
    return np.where(result, maps[0], 1.5) if result.dtype == bool else result


@given(expressions, sides)
def test_an_expression_gives_what_numpy_gives(expression, side):
    arrays = [Z, terrain(2, *SHAPE).astype(np.float32), terrain(3, *SHAPE, "steps") + 0.0]
    with np.errstate(all="ignore"):
        expected = evaluated(expression, arrays)
    with squeezed(side), Flow.from_elevation(Z) as flow:
        raster = evaluated(expression, [flow.read(array) for array in arrays])
        assert raster.dtype == expected.dtype
        assert_array_equal(np.asarray(raster), expected)


def test_an_expression_is_lazy_and_takes_one_pass():
    stats = {}
    with squeezed(5), Flow.from_elevation(Z, stats=stats) as flow:
        z, area = flow.elevation, flow.upstream(1)
        before = stats["passes"]
        index = np.where(area > 3, np.log(area) * 2 + z, 0)
        assert flow.elevation.shape == SHAPE
        assert stats["passes"] == before
        np.asarray(index)
        assert stats["passes"] == before + 1


def test_long_and_branching_expressions(flow):
    chain = twice = flow.read(np.ones(SHAPE))
    for _ in range(3000):
        chain += 1
    for _ in range(100):
        twice = twice + twice
    assert (chain.min(), twice.max()) == (3001, 2.0**100)


@pytest.mark.parametrize("kind", ["f8", "?"])
def test_a_sum_over_many_maps_keeps_only_a_few(kind):
    stats, peaks, total = {}, [], 0
    with squeezed(9, cache=1000), Flow.from_elevation(Z, stats=stats) as flow:
        for day in range(120):
            total = total + flow.read(np.full(SHAPE, day % 2, kind))
            peaks.append(stats["scratch_peak_bytes"])
        assert (total.dtype, total.min(), total.max()) == (
            "i4" if kind == "?" else kind,
            60,
            60,
        )
    assert peaks[-1] < 1.2 * peaks[40]


def test_null_in_conditions_and_in_whole_numbers(flow):
    z, ways, null = flow.elevation, flow.direction, np.isnan(Z)
    for condition in (z != 1e9, ways != 3, ways < 999, np.logical_and(z + 99, ways + 1)):
        assert_array_equal(condition[:], ~null)
    assert_array_equal(np.isnan(ways)[:], null)
    assert_array_equal(np.where(z + 99, 1, 2)[:], 1 + null)
    assert_array_equal(np.asarray(ways, float), np.where(null, np.nan, ways[:]))
    for function in (lambda d: d * 1000 + 1, lambda d: d & 7, lambda d: -d // 3):
        assert function(ways).dtype == np.int32
        expected = np.where(null, -(2**31), function(ways[:].astype(int)))
        assert_array_equal(function(ways)[:], expected)
    assert np.isnan(ways // 0).min()
    assert_array_equal(flow.downstream(z, stop=z + 99)[:], z[:])
    with pytest.raises(ThalwegError, match="does not fit a Raster of whole numbers"):
        np.asarray(ways * 10**10)


def test_sums_and_extremes_pass_over_null(flow):
    z = flow.read(Z)
    assert z.sum() == pytest.approx(np.nansum(Z), rel=1e-12)
    assert (z.min(), np.max(z)) == (np.nanmin(Z), np.nanmax(Z))
    assert repr((z > 0).sum()) == str((Z > 0).sum())
    assert ((z > 0).min(), (z > 0).max()) == (False, True)
    assert flow.direction.min() >= 0
    assert (z * np.nan).sum() == 0
    assert np.isnan((z * np.nan).max())


def test_any_operand_may_be_a_number_or_an_array(flow):
    z, masked = flow.read(Z), np.ma.masked_less(Z, 0)
    for raster in (
        Z + z,
        z + Z.tolist(),
        np.float32(2) * z,
        z * np.array(2),
        z + xr.DataArray(Z),
    ):
        assert_array_equal(raster[:], 2 * Z)
    for raster in (masked + z, z + masked):
        assert_array_equal(raster[:], 2 * masked.filled(np.nan))
    assert_array_equal(((z > 0) & (Z < 1))[:], (Z > 0) & (Z < 1))
    assert flow.upstream(True).max() == flow.upstream(1).max()


def test_a_raster_never_changes(flow):
    given = np.ones(SHAPE)
    read = alias = flow.read(given)
    total, expected = flow.upstream(given), flow.upstream(1)[:]
    given[:] = 7
    read *= 3
    np.asarray(alias)[:] = 9
    assert (alias.max(), read.max()) == (1, 3)
    assert_array_equal(total[:], expected)
    with pytest.raises(TypeError):
        read[0, 0] = 1
    for change in (lambda: operator.iadd(given, read), lambda: np.add(read, 1, out=read)):
        with pytest.raises(TypeError, match="writes into no array"):
            change()
    assert (given == 7).all()


def test_stops_and_their_values_may_change_afterwards(flow):
    values, stop = Z.copy(), Z > 0
    expected = (
        flow.downstream(flow.read(values), flow.read(stop))[:],
        flow.distance(flow.read(stop))[:],
    )
    rasters = flow.downstream(values, stop), flow.distance(stop)
    values[:], stop[:] = 0, False
    assert_array_equal([raster[:] for raster in rasters], expected)
    with pytest.warns(UserWarning, match="Infinity is read as NULL"):
        assert np.isnan(flow.downstream(values + np.inf).max())


def as_dataarray(cells, flips=(1, 1), transposed=False):
    y, x = 4e6 - 15 - 30 * np.arange(SHAPE[0]), 500_015 + 30 * np.arange(SHAPE[1])
    array = xr.DataArray(cells, {"y": y, "x": x}, ("y", "x")).rio.write_crs(32633)
    array = array[:: flips[0], :: flips[1]]
    return array.T if transposed else array


flips = st.tuples(st.sampled_from([1, -1]), st.sampled_from([1, -1]))
axis_keys = (
    st.integers(-13, 12)
    | st.slices(17)
    | st.lists(st.integers(-13, 12), min_size=3, max_size=3)
)


@given(axis_keys, axis_keys, flips, st.booleans(), sides)
def test_indexing_is_numpys_in_any_layout(first, second, flips, transposed, side):
    array = as_dataarray(Z, flips, transposed)
    with squeezed(side), Flow.from_elevation(array) as flow:
        raster = flow.read(array.values)
        assert raster.shape == array.shape
        for key in ((first, second), first, (..., second), (first, ...), ...):
            assert np.shape(raster[key]) == array.values[key].shape
            assert_array_equal(raster[key], array.values[key])
        assert_array_equal(np.asarray(raster), array.values)
        assert_array_equal(flow.read(as_dataarray(Z))[:], array.values)


def test_a_window_computes_only_its_tiles():
    stats = {}
    with squeezed(4, cache=10**7), Flow.from_elevation(np.ones((80, 80)), stats=stats) as flow:
        z, before = flow.elevation + 1, stats["cache_hits"]
        assert z[3:5, 40:42].tolist() == [[2, 2], [2, 2]]
        assert stats["cache_hits"] - before == 2


@pytest.mark.parametrize("key", [13, (0, -18), (0, 0, 0), 1.5, "z", None, Z > 0, ([0, 99], 1)])
def test_a_wrong_index(flow, key):
    with pytest.raises(IndexError):
        flow.elevation[key]


def test_every_kind_of_source_gives_the_same(folder):
    stored = np.nan_to_num(Z, nan=-9999).astype(np.float32)
    write("dem.tif", stored, nodata=-9999)
    (folder / "tiles").mkdir()
    halves = [
        write("tiles/a.tif", stored[:6], nodata=-9999),
        write(
            "tiles/b.tif", stored[6:], PLACE * rasterio.Affine.translation(0, 6), nodata=-9999
        ),
    ]
    write("bare.tif", stored, crs=None)
    chunked = zarr.create_array("dem.zarr", data=stored, chunks=(4, 4))
    expected = thalweg.terraflow(Z, sfd=True, geometry=30, units="meters")["accumulation"]
    with squeezed(5), Flow.from_elevation(Z, geometry=30) as other:
        for source, options in [
            ("dem.tif", {}),
            (folder / "dem.tif", {"band": 1}),
            (halves, {}),
            ("tiles", {}),
            ("bare.tif", {"crs": "EPSG:32633", "nodata": -9999}),
            (rioxarray.open_rasterio("dem.tif"), {}),
            (chunked, {"nodata": -9999, "geometry": 30}),
            (other.elevation, {}),
        ]:
            with Flow.from_elevation(source, **options) as flow:
                assert_array_equal(flow.upstream(flow.cell_area)[:], expected)
                assert_array_equal(flow.read("tiles")[:], Z)


@pytest.mark.parametrize("flips", [(1, 1), (-1, 1), (-1, -1)])
@pytest.mark.parametrize("in_a_file", [False, True])
def test_saved_and_labelled_rasters_lie_where_the_source_does(folder, flips, in_a_file):
    source = array = as_dataarray(Z, flips)
    if in_a_file:
        array.rio.to_raster(source := "dem.tif", recalc_transform=True)
    with squeezed(5), Flow.from_elevation(source) as flow:
        network = flow.streams(3)
        for raster, nodata in [
            (flow.read(array), np.nan),
            (flow.elevation > 0, 0),
            (flow.direction, -32768),
            (network.catchment + 1, -(2**31)),
        ]:
            raster.save("out.tif")
            with rioxarray.open_rasterio("out.tif") as opened:
                saved, labelled = opened[0].load(), raster.to_xarray()
            assert saved.rio.crs == labelled.rio.crs == "EPSG:32633"
            assert_array_equal(saved.rio.nodata, nodata)
            assert saved.dtype == ("u1" if raster.dtype == bool else raster.dtype)
            assert_array_equal(labelled.values, raster[:])
            assert_array_equal(saved.sel(x=labelled.x, y=labelled.y), raster[:])
            assert_array_equal(labelled.y, array.y)
        flow.direction.save(folder / "ways.tif")
        for ways in ("ways.tif", flow.direction.to_xarray(), flow.direction):
            with Flow.from_direction(ways, elevation=flow.elevation) as again:
                assert_array_equal(flow.read(again.streams(3).hand)[:], network.hand[:])
    assert {path.name for path in folder.iterdir()} <= {"dem.tif", "out.tif", "ways.tif"}


def test_a_plain_array_is_saved_where_its_geometry_says(folder):
    with Flow.from_elevation(Z, geometry=Geometry(0.5, 0.25, north=61)) as flow:
        flow.cell_area.save("area.tif")
        with Flow.from_elevation("area.tif") as again:
            assert again.cell_area.sum() == pytest.approx(flow.cell_area.sum(), rel=1e-12)
    with rasterio.open("area.tif") as file:
        assert (file.crs, file.transform[:6]) == ("EPSG:4326", (0.5, 0, 0, 0, -0.25, 61))


def test_points_and_lines_may_be_files(folder):
    write("dem.tif", Z)
    (folder / "gauges.csv").write_text("name;a;b\n=one;500255;3999805\n")
    with Flow.from_elevation("dem.tif") as flow:
        options = {"id_column": "name", "x_column": "a", "y_column": "b", "snap": 60}
        table = flow.basins("gauges.csv", **options).table
        assert table["id"].tolist() == ["=one"]
        assert table["up_area"] == flow.basins([(6, 8)], snap=60).table["up_area"]
        with pytest.raises(ThalwegError, match="x_column= and y_column="):
            flow.basins("gauges.csv")


def test_a_picture_keeps_thin_rivers_and_null():
    z = np.ones((1300, 700))
    z[:, :100] = np.nan
    river = np.zeros(z.shape, bool)
    river[1000] = True
    with Flow.from_elevation(z) as flow:
        image = Image.open(io.BytesIO((flow.elevation * river)._repr_png_()))
        assert flow.streams(50).catchment._repr_png_().startswith(b"\x89PNG")
        assert (flow.elevation * np.nan)._repr_png_().startswith(b"\x89PNG")
    pixels = np.asarray(image.convert("RGBA"))
    assert pixels.shape == (434, 234, 4)
    assert (pixels[:, :33, 3] == 0).all()
    assert np.flatnonzero(pixels[:, 100, 0] != pixels[0, 100, 0]).tolist() == [333]
