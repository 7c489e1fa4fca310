"""What a file says of itself means the same to the command and to the library."""

import os
import warnings

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import rioxarray
import xarray
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import thalweg
from filing import UTM, error, load, run, save
from thalweg import ThalwegError
from valley import valley

pytestmark = pytest.mark.usefixtures("folder")
Z = valley()
ROWS, COLS = np.arange(11)[::-1], np.arange(21)
FOOT = 1200 / 3937


def wkt(name):
    return {"crs_wkt": pyproj.CRS(name).to_wkt()}


def dataset(y, x, names="y x", units=("", ""), mapping=None, z=Z):
    names = names.split()
    coords = {
        name: (name, values, {"units": unit} if unit else {})
        for name, values, unit in zip(names, (y, x), units, strict=True)
    }
    found = xarray.Dataset({"z": (names, z)}, coords)
    if mapping is not None:
        found["crs"], found["z"].attrs["grid_mapping"] = ((), 0, mapping), "crs"
    return found


def readings(path="z.nc"):
    """The variable z, in every way that the library can be given it."""
    for options in ({}, {"decode_coords": "all"}, {"decode_cf": False}):
        with xarray.open_dataset(path, **options) as opened:
            yield opened["z"]
    for automatic in (True, False):
        with netCDF4.Dataset(path) as opened:
            opened.set_auto_maskandscale(automatic)
            yield opened["z"]


def smallest_area(array):
    found = thalweg.terraflow(array, "accumulation", sfd=True, units="meters")
    return found["accumulation"].min()


DEGREES = "degrees_north", "degrees_east"
MILLI = 10 + (ROWS - 10) / 1000, COLS / 1000
GROUNDS = {
    "degrees with no mapping": (
        dataset(45 + (ROWS - 10) / 1200, COLS / 1200, "a b", DEGREES),
        6085,
    ),
    "float32": (
        dataset((4e6 + 30.1 * ROWS).astype("f4"), (5e5 + 30.1 * COLS).astype("f4")),
        906,
    ),
    "km": (
        dataset(4000 + ROWS / 10, 500 + COLS / 10, units=("km",) * 2, mapping=wkt(32633)),
        1e4,
    ),
    "km with no mapping": (dataset(ROWS / 10, COLS / 10, units=("km",) * 2), 1e4),
    "x first": (
        dataset(60.03 + (ROWS - 10) / 100, 10 + COLS / 100, "lat lon", DEGREES).transpose(
            "lon", "lat"
        ),
        621_120,
    ),
    **{
        unit: (dataset(100 * ROWS, 100 * COLS, units=(unit, unit)), 929.03)
        for unit in ("US_survey_foot", "0.304800609601219 metre", "ft")
    },
    "3D in feet": (
        dataset(1e6 + 100 * ROWS, 1e6 + 100 * COLS, mapping=wkt(pyproj.CRS(6529).to_3d())),
        929.03,
    ),
    "an ellipsoid in feet": (dataset(*MILLI, "lat lon", DEGREES, wkt(4302)), 12_126),
    "Mars": (
        dataset(
            *MILLI,
            "lat lon",
            DEGREES,
            {"grid_mapping_name": "latitude_longitude", "earth_radius": 3396190},
        ),
        3460,
    ),
    "other dimensions": (
        xarray.Dataset(
            {"z": (("row", "col"), Z)}, {"y": ("row", 20.0 * ROWS), "x": ("col", 30.0 * COLS)}
        ),
        600,
    ),
    "a GeoTransform alone": (
        dataset(
            ROWS, COLS, mapping=wkt(32633) | {"GeoTransform": "5e5 30 0 4e6 0 -20"}
        ).drop_vars(["x", "y"]),
        600,
    ),
    "misnamed": (dataset(4e6 + 20 * ROWS, 5e5 + 30 * COLS, "lat lon", DEGREES), 600),
}


@pytest.mark.parametrize("case", GROUNDS)
def test_the_size_of_cells(case):
    ground, area = GROUNDS[case]
    ground.to_netcdf("z.nc")
    # In rasterio's wheel for Windows, GDAL has no Blosc.
    plain = {name: {"compressors": None} for name in ground.variables if os.name == "nt"}
    ground.to_zarr("z.zarr", zarr_format=2, encoding=plain)
    found = [smallest_area(array) for array in readings()]
    for name in ("z.nc", "z.zarr/z"):
        line = "-s --units meters --accumulation a.tif --direction d.tif --overwrite"
        run(f"terraflow --elevation {name} {line}")
        assert (load("d.tif")[5] == 1).all()
        found.append(load("a.tif").min())
        # What was written says the same of itself.
        run("emflow --input-direction d.tif --units meters --accumulation a.tif --overwrite")
        found.append(load("a.tif").min())
    assert found == pytest.approx([area] * 9, rel=5e-5 if area != 906 else 2e-4)


@pytest.mark.parametrize(
    ("case", "system", "corner"),
    [("x first", 4326, (9.995, 60.035)), ("km", 32633, (499_950, 4_001_050))],
)
def test_outputs_lie_on_the_right_ground(case, system, corner):
    GROUNDS[case][0].to_netcdf("z.nc")
    assert run("pflood --elevation z.nc --filled f.tif") == ""
    with rasterio.open("f.tif") as written:
        assert written.crs.to_epsg() == system
        assert written.transform * (0, 0) == pytest.approx(corner)
        assert_array_equal(written.read(1), Z)


def test_grids_without_one_size_are_not_measured():
    save("turned.tif", Z, UTM * rasterio.Affine.rotation(30))
    turned = rioxarray.open_rasterio("turned.tif")
    lat, lon = np.meshgrid(ROWS / 9, COLS / 9, indexing="ij")
    curved = xarray.Dataset(
        {"z": (("j", "i"), Z)}, {"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)}
    )
    for array in (turned, curved["z"]):
        with pytest.raises(ThalwegError, match="are rotated or curved; give geometry="):
            smallest_area(array)
        with pytest.warns(UserWarning, match="rotated or curved"):
            assert_array_equal(thalweg.pflood(array)["filled"], Z)
    curved.to_netcdf("curved.nc")
    dataset(ROWS**2, COLS).to_netcdf("uneven.nc")
    assert "rotated or curved" in error("run curved.nc out --crs EPSG:32633")
    assert "not evenly spaced" in error("run uneven.nc out --crs EPSG:32633")


def test_a_system_by_its_name_and_one_that_is_lost():
    array = dataset(1e6 + 100 * ROWS, 1e6 + 100 * COLS)["z"]
    assert smallest_area(array.assign_attrs(crs="EPSG:6529")) == pytest.approx(
        (100 * FOOT) ** 2
    )
    with pytest.warns(UserWarning, match="has lost its grid mapping"):
        assert smallest_area(array.assign_attrs(grid_mapping="crs")) == 1e4


def write_values(values, dtype, fill=None, format="NETCDF4", **attrs):
    with netCDF4.Dataset("z.nc", "w", format=format) as file:
        for name, coordinates in (("y", [10.0, 0]), ("x", 10.0 * np.arange(len(values)))):
            file.createDimension(name, len(coordinates))
            file.createVariable(name, "f8", [name])[:] = coordinates
        variable = file.createVariable("z", dtype, ["y", "x"], fill_value=fill)
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[:] = np.array([values] * 2, dtype)


def check_values(expected, **options):
    """Two rows are all edge cells, so the fill is the terrain."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for array in readings():
            filled = thalweg.terraflow(array, "filled", **options)["filled"]
            assert_allclose(filled[0], expected, 1e-6, 1e-4)
    flags = "".join(f" --{name} {value}" for name, value in options.items())
    run(f"pflood --elevation z.nc --filled f.tif --overwrite{flags}")
    assert_allclose(load("f.tif")[0], expected, 1e-6, 1e-4)


@given(
    st.sampled_from(["i2", "i4", "f4", "f8"]),
    st.sampled_from([None, -99]),
    st.sets(st.sampled_from(["range", "min", "max", "missing", "scale", "offset", "unsigned"])),
)
@example("i2", None, {"unsigned", "missing"})
@example("i2", -99, {"unsigned", "missing", "scale", "offset"})
def test_values_are_those_that_netcdf4_reads(dtype, fill, kinds):
    number = np.dtype(dtype).type
    attrs = {
        "range": {"valid_range": np.array([4, 900], dtype)},
        "min": {"valid_min": number(3)},
        "max": {"valid_max": number(899)},
        "missing": {"missing_value": np.array([7, -5], dtype)},
        "scale": {"scale_factor": -0.1},
        "offset": {"add_offset": 500.0},
        "unsigned": {"_Unsigned": "true"} if dtype == "i2" else {},
    }
    values = [-99, -5, 2, 3, 4, 7, 8, 899, 900, 901]
    values += [netCDF4.default_fillvals[dtype]] * (fill is None)
    write_values(
        values, dtype, fill, **{k: v for kind in kinds for k, v in attrs[kind].items()}
    )
    with netCDF4.Dataset("z.nc") as file:
        expected = np.ma.filled(file["z"][0].astype(float), np.nan)
    check_values(expected)


def test_nodata_on_a_packed_variable():
    write_values([-9999, 10, 0], "i2", scale_factor=0.1, add_offset=5.0, nodata=-9999)
    check_values([np.nan, 6, 5])
    write_values([-9999, 10, 0], "i2", scale_factor=0.1, add_offset=5.0)
    for nodata in (-9999, -994.9):
        check_values([np.nan, 6, 5], nodata=nodata)


@pytest.mark.parametrize("format", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("records", [[], ["y"]])
def test_a_classic_file_that_lacks_even_one_value(format, records):
    two = dataset(10.0 * ROWS, 10.0 * COLS).assign(other=lambda d: d["z"].astype("f4"))
    two.to_netcdf("z.nc", engine="netcdf4", format=f"NETCDF3_{format}", unlimited_dims=records)
    in_gdal = format != "64BIT_DATA"
    if in_gdal:
        run("pflood --elevation netcdf:z.nc:z --filled f.tif")
        assert_array_equal(load("f.tif"), Z)
    assert_array_equal(thalweg.pflood(next(opened := readings()))["filled"], Z)
    opened.close()
    os.truncate("z.nc", os.path.getsize("z.nc") - 4)
    assert not in_gdal or "is cut short" in error(
        "pflood --elevation netcdf:z.nc:z --filled g.tif"
    )
    for array in readings():
        with pytest.raises(ThalwegError, match="is cut short"):
            thalweg.pflood(array)


def test_bands_groups_and_chunks():
    stack = xarray.concat(
        [dataset(10.0 * ROWS[::-1], 10.0 * COLS, z=Z + n) for n in range(3)], "t"
    )
    encoding = {"z": {"chunksizes": (4, 1, 3), "zlib": True}}
    stack.transpose("x", "t", "y").to_netcdf("z.nc", group="a/b", encoding=encoding)
    assert "has 3 bands" in error("pflood --elevation z.nc --filled f.tif")
    for name in ("z.nc", "netcdf:z.nc:/a/b/z"):
        run(f"pflood --elevation {name} --band 3 --filled f.tif --overwrite")
        assert_array_equal(load("f.tif"), Z[::-1] + 2)


def test_a_system_is_assigned(folder):
    save("z.tif", Z, rasterio.Affine(0.001, 0, 0, 0, -0.001, 10.0005), None)
    line = "terraflow --elevation z.tif -s --units meters --accumulation a.tif --overwrite"
    assert "--crs assigns one" in run(line)
    (folder / "my.prj").write_text(pyproj.CRS(4326).to_wkt("WKT1_ESRI"))
    for name in ("my.prj", "4326", "EPSG:4326"):
        assert run(f"{line} --crs {name}") == ""
        assert load("a.tif").min() == pytest.approx(12_127, abs=1)
    assert "which --crs replaces" in run(
        "pflood --elevation a.tif --filled f.tif --crs EPSG:32633"
    )
    assert "--crs nowhere is no coordinate system" in error(f"{line} --crs nowhere")


def test_a_declared_size_beyond_all_reason(folder):
    for side, cause in ((2**31 - 1, "over the limit"), (10**7, "--memory 300 is too small")):
        band = '<VRTRasterBand dataType="Float32" band="1"/>'
        size = f'rasterXSize="{side}" rasterYSize="{side}"'
        place = "<SRS>EPSG:32633</SRS><GeoTransform>0,1,0,0,0,-1</GeoTransform>"
        (folder / "z.vrt").write_text(f"<VRTDataset {size}>{place}{band}</VRTDataset>")
        assert cause in error("pflood --elevation z.vrt --filled f.tif")
