"""The accessor `DataArray.thalweg`."""

import subprocess
import sys

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr

import thalweg
import thalweg.xarray
from filing import LIBRARY
from thalweg.jobs.modules import NAMES


def terrain(dtype="float32", nodata=-9999):
    cells = np.random.default_rng(0).integers(1, 90, (7, 9)).astype(dtype)
    coords = {"y": 4000 - 30.0 * np.arange(7), "x": 500000 + 30.0 * np.arange(9)}
    if nodata is not None:
        cells[0, 0] = nodata
    dem = xr.DataArray(cells, coords, attrs={"units": "m"})
    return dem.rio.write_crs(32633).rio.write_nodata(nodata)


@pytest.mark.parametrize(
    ("dtype", "nodata"),
    [("float32", -9999), ("float64", np.nan), ("int16", -9999), ("uint8", 255)],
)
@pytest.mark.parametrize("masked", [False, True])
def test_round_trip_through_files(tmp_path, dtype, nodata, masked):
    terrain(dtype, nodata).rio.to_raster(tmp_path / "dem.tif")
    dem = rioxarray.open_rasterio(tmp_path / "dem.tif", masked=masked)
    outputs = ["filled", "direction", "accumulation", "stream"]
    found = dem.thalweg.emflow(outputs, threshold=3)
    plain = thalweg.emflow(dem, outputs, threshold=3)
    for name in outputs:
        assert found[name].dims == ("band", "y", "x")
        found[name].rio.to_raster(tmp_path / f"{name}.tif")
        with rasterio.open(tmp_path / f"{name}.tif") as file:
            assert (file.crs, file.transform) == (dem.rio.crs, dem.rio.transform())
            assert file.descriptions == (found[name].long_name,)
            cells = file.read(1, masked=True)
        null = ~plain[name] if name == "stream" else np.arange(63).reshape(7, 9) == 0
        assert (cells.mask == null).all()
        assert (cells.data[~null] == plain[name][~null]).all()
    again = rioxarray.open_rasterio(tmp_path / "direction.tif")
    assert again.direction_format == "45degree"
    xr.testing.assert_equal(
        again.thalweg.emflow("accumulation").accumulation, found.accumulation
    )


def test_an_integer_surface_keeps_its_type_and_null():
    filled = terrain("int16").thalweg.pflood().filled
    assert (filled.dtype, filled.rio.nodata, filled[0, 0]) == (np.int16, -9999, -9999)
    bare = terrain("uint8", None)
    assert bare.thalweg.pflood().filled.rio.nodata is None
    assert bare.thalweg.pflood(nodata=200).filled.rio.nodata == 200
    assert terrain("int16", None).rio.write_nodata(-1).thalweg.pflood().filled.rio.nodata == -1


@pytest.mark.parametrize(
    "turn", [lambda a: a.isel(y=slice(None, None, -1)), lambda a: a.transpose("x", "y")]
)
def test_results_lie_as_the_input_does(turn):
    dem = terrain()
    found = turn(dem).thalweg.terraflow(sfd=True)
    xr.testing.assert_identical(found, turn(dem.thalweg.terraflow(sfd=True)))
    assert found.direction.dims == turn(dem).dims
    flow = found.direction.thalweg.terraflow(
        "accumulation", sfd=True, elevation=dem.thalweg.pflood().filled
    )
    xr.testing.assert_equal(turn(flow.accumulation), found.accumulation)


def test_latitude_and_longitude(tmp_path):
    coords = {"lat": 60 - 0.01 * np.arange(7), "lon": 0.01 * np.arange(9)}
    dem = xr.DataArray(terrain(nodata=None).values, coords)
    flow = dem.thalweg.emflow("accumulation", units="kilometers").accumulation
    assert (flow.min(), flow.units) == (pytest.approx(0.622, abs=0.002), "square kilometers")
    flow.rio.to_raster(tmp_path / "flow.tif")
    with rasterio.open(tmp_path / "flow.tif") as file:
        assert file.bounds == pytest.approx((-0.005, 59.935, 0.085, 60.005))
    assert dem.lat.attrs == {}


def test_a_grid_mapping_of_another_name():
    dem = terrain().drop_vars("spatial_ref").rio.write_crs(32617, grid_mapping_name="utm")
    assert dem.thalweg.pflood().filled.rio.crs == "EPSG:32617"


def test_labels_plots_and_netcdf(tmp_path):
    from matplotlib.figure import Figure

    found = (
        terrain().assign_coords(depth=0).thalweg.pflood(["depth", "direction"], format="ldd")
    )
    assert (found.depth.long_name, found.depth.units) == ("Depth of depressions", "m")
    assert found.direction.direction_format == "ldd"
    decoded = xr.decode_cf(found)
    assert decoded.direction.plot(ax=Figure().subplots()).get_clim() == (1, 9)
    assert decoded.direction.rio.crs == "EPSG:32633"
    found.to_netcdf(tmp_path / "all.nc")
    with xr.open_dataset(tmp_path / "all.nc", decode_coords="all") as again:
        xr.testing.assert_equal(again, decoded)


def test_roles_and_tables():
    dem, outputs = terrain(), ["basin", "table"]
    found = dem.thalweg.pfafstetter(outputs, role="elevation")
    plain = thalweg.pfafstetter(elevation=dem, outputs=outputs)
    assert (found.basin.values == plain["basin"]).all()
    for name, column in plain["table"].items():
        assert found[f"table_{name}"].dims == ("table",)
        assert found[f"table_{name}"].values.tolist() == column.tolist()
    direction = dem.thalweg.terraflow(sfd=True).direction
    xr.testing.assert_identical(direction.thalweg.pfafstetter(outputs), found)
    del direction.attrs["direction_format"]
    flow = direction.thalweg.emflow("accumulation", role="input_direction").accumulation
    xr.testing.assert_equal(flow, dem.thalweg.terraflow(sfd=True).accumulation)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"role": "slope"}, "not one of elevation"),
        ({"elevation": np.ones((7, 9))}, "the array itself"),
        ({"role": "depression"}, "elevation is required"),
        ({"out": {"filled": np.ones((7, 9))}}, "thalweg.pflood takes out"),
    ],
)
def test_refusals(given, cause):
    with pytest.raises(thalweg.ThalwegError, match=cause):
        terrain().thalweg.pflood(**given)


def test_every_job_is_a_method_without_rioxarray():
    program = (
        "import sys; sys.modules['rioxarray'] = None; import xarray, thalweg.xarray\n"
        "dem = xarray.DataArray([[9, 9, 9], [9, 1, 9], [9, 5, 9]])\n"
        "print(dem.thalweg.pflood().filled[1, 1].item(), *dir(dem.thalweg))"
    )
    said = subprocess.check_output([sys.executable, "-c", program], cwd=LIBRARY)
    assert set(said.decode().split()) >= {"5", *NAMES}


def test_the_chain_from_a_terrain_to_shapes():
    z = np.random.default_rng(1).random((30, 40)) + np.arange(40) / 9
    dem = xr.DataArray(z[::-1], {"y": 5 + 10.0 * np.arange(30), "x": 5 + 10.0 * np.arange(40)})
    size = {"geometry": thalweg.Geometry(10, 10)}
    drained = dem.thalweg.condition(max_length=50).output
    np.testing.assert_array_equal(
        drained[::-1], thalweg.condition(z, max_length=50, **size)["output"]
    )
    ways = drained.thalweg.terraflow(sfd=True).direction
    found = ways.thalweg.streams(["hand", "vector"], elevation=drained, threshold=9)
    plain = thalweg.streams(drained.values[::-1], ["hand", "vector"], threshold=9, **size)
    np.testing.assert_array_equal(found.hand[::-1], plain["hand"])
    assert list(found.vector_geometry.values) == list(plain["vector"]["geometry"])
    basins = ways.thalweg.basins(coordinates=[(205, 55)])
    assert basins.basin.sel(x=205, y=55) == 1
    assert basins.table_area == 100 * (basins.basin == 1).sum()
