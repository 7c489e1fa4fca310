"""Series as netCDF, Zarr, bands and lists of files; and their table as CSV and netCDF."""

import os
import subprocess

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from rasterio import Affine

import reference_zones as ref
import thalweg
from filing import COMMAND, ENV, error, run, save
from squeeze import squeezed
from zoning import CRS, PLACE, SHAPE, STATS, labelled, on_terrain, read_csv, routed

RNG = np.random.default_rng(0)
#: A band round the globe, from 0 to 360 degrees.
OWN = Affine(0.1, 0, 0, 0, -0.1, 51.5)
RAIN = RNG.integers(0, 999, (9, 8, 3600)) / 4
RAIN[3, 3] = np.nan
NO_LEAP = [
    "2000-02-25",
    "2000-02-26",
    "2000-02-27",
    "2000-02-28",
    *(f"2000-03-0{d}" for d in range(1, 6)),
]


@pytest.fixture
def land(folder):
    return routed()


def save_netcdf(
    path,
    rain=RAIN,
    first=55,
    calendar="noleap",
    order="time lat lon",
    units="mm",
    form="NETCDF4",
):
    """Packed integers, with the south first and bounds of time, as climate models write."""
    with netCDF4.Dataset(path, "w", format=form) as file:
        axes = {
            "time": (first + np.arange(len(rain)), "days since 2000-01-01"),
            "lat": (50.75 + 0.1 * np.arange(8), "degrees_north"),
            "lon": (0.05 + 0.1 * np.arange(3600), "degrees_east"),
        }
        for name, (values, unit) in axes.items():
            file.createDimension(name, values.size)
            file.createVariable(name, "f8", [name]).units = unit
            file[name][:] = values
        file["time"].calendar = calendar
        file.createDimension("nv", 2)
        file.createVariable("time_bnds", "f8", ["time", "nv"])
        file.createVariable("land", "i1", ["lat", "lon"])
        variable = file.createVariable("pr", "i2", order.split(), fill_value=-32767)
        variable.setncatts({"scale_factor": 0.25, "add_offset": 100.0, "units": units})
        cells = rain[:, ::-1].transpose([list(axes).index(name) for name in order.split()])
        variable[:] = np.ma.array(np.nan_to_num(cells), mask=np.isnan(cells))
    return path


def check(land, words, dates, rain=RAIN):
    said = run(f"{STATS} --series {words} --series-table s.csv")
    found = read_csv("s.csv")
    ref.assert_same(found, land.series_table(on_terrain(rain, OWN, 4326)))
    count = len(set(found["zone"]))
    assert found.get("date") == (dates and [date for date in dates for _ in range(count)])
    return said


@pytest.mark.parametrize(
    ("order", "form", "side"),
    [
        ("time lat lon", "NETCDF4", 254),
        ("lon time lat", "NETCDF3_CLASSIC", 5),
        ("lat lon time", "NETCDF4", 13),
    ],
)
def test_packed_netcdf_with_no_leap_days(land, order, form, side):
    save_netcdf("rain.nc", order=order, form=form)
    with squeezed(side, cache=200_000):
        said = check(land, "rain.nc", NO_LEAP)
    assert "lacks data in a part of the zones at 1 of 9 steps" in said


def test_files_follow_each_other(land):
    for name, part in {"a": slice(0, 4), "b": slice(4, 5), "c": slice(5, 9)}.items():
        save_netcdf(f"{name}.nc", RAIN[part], 55 + part.start)
    assert "do not rise" not in check(land, "a.nc netcdf:b.nc:pr c.nc", NO_LEAP)
    assert "dates of the series do not rise" in check(
        land, "b.nc a.nc", NO_LEAP[4:5] + NO_LEAP[:4], RAIN[[4, 0, 1, 2, 3]]
    )
    save_netcdf("inches.nc", units="in")
    line = f"{STATS} -q --series-table s.csv --series a.nc"
    assert "one unit, but has a.nc in mm, and inches.nc in in" in error(f"{line} inches.nc")
    assert "must be in one calendar" in error(
        f"{line} {save_netcdf('d.nc', calendar='360_day')}"
    )


def test_parts_on_other_grids(land):
    fine = RNG.random((2, *SHAPE))
    save("fine.tif", fine, PLACE, CRS)
    save("coarse.tif", RAIN[:3], OWN, "EPSG:4326")
    run(f"{STATS} --series coarse.tif fine.tif coarse.tif --series-table s.csv")
    coarse = on_terrain(RAIN[:3], OWN, 4326)
    ref.assert_same(read_csv("s.csv"), land.series_table([*coarse, *fine, *coarse]))


@pytest.mark.parametrize("interleave", ["band", "pixel"])
def test_bands_with_dates_and_scales_of_their_own(land, interleave):
    scales = np.array([0.25] * 4 + [0.125] * 5)

    def describe(file):
        file.scales = scales
        file.descriptions = [f"2020-01-0{day} 06:00" for day in range(1, 10)]

    stored = np.nan_to_num(RAIN / scales[:, None, None], nan=-5).astype("i2")
    save("rain.tif", stored, OWN, "EPSG:4326", nodata=-5, interleave=interleave, then=describe)
    with squeezed(5, cache=200_000):
        check(land, "rain.tif", [f"2020-01-0{day}T06:00:00" for day in range(1, 10)])
    check(
        land,
        "vrt://rain.tif?bands=4,2",
        ["2020-01-04T06:00:00", "2020-01-02T06:00:00"],
        RAIN[[3, 1]],
    )


def test_bands_under_a_mask(land):
    rain = RNG.random((3, *SHAPE))
    has_data = RNG.random(SHAPE) < 0.7
    save("rain.tif", rain, PLACE, CRS, then=lambda file: file.write_mask(has_data))
    run(f"{STATS} --series rain.tif --series-table s.csv")
    ref.assert_same(read_csv("s.csv"), land.series_table(np.where(has_data, rain, np.nan)))


def test_a_series_in_a_group_of_netcdf(land):
    with xarray.open_dataset(save_netcdf("flat.nc")) as rain:
        rain.to_netcdf("rain.nc", group="model/daily")
    check(land, "rain.nc", NO_LEAP)
    check(land, "netcdf:rain.nc:/model/daily/pr", NO_LEAP)


@pytest.mark.parametrize("form", [2, 3])
def test_zarr(land, form):
    with xarray.open_dataset(save_netcdf("rain.nc")) as rain:
        rain.pr.encoding["chunks"] = 4, 3, 500
        rain.drop_vars(["time_bnds", "land"]).to_zarr(
            "rain.zarr", zarr_format=form, consolidated=False
        )
    check(land, "rain.zarr", NO_LEAP)
    check(land, "rain.zarr/pr", NO_LEAP)
    for folder, _, names in os.walk("rain.zarr/pr"):
        for name in (name for name in names if name[0].isdigit()):
            with open(f"{folder}/{name}", "wb") as file:
                file.write(b"damaged")
    assert "rain.zarr, which is damaged" in error(
        f"{STATS} -q --series rain.zarr --series-table s.csv"
    )


@pytest.mark.parametrize(("calendar", "side"), [("360_day", 254), ("standard", 3)])
def test_the_table_as_netcdf_opens_in_xarray(land, calendar, side):
    save_netcdf("rain.nc", calendar=calendar)
    run(f"{STATS} --series rain.nc --series-table s.csv")
    with squeezed(side, cache=200_000):
        run(f"{STATS} --series rain.nc --series-table s.nc")
    rows = read_csv("s.csv")
    assert ("2000-02-30" in rows["date"]) == (calendar == "360_day")
    with xarray.open_dataset("s.nc") as file:
        assert file.value.units == "mm"
        assert file.date.dt.strftime("%Y-%m-%d").values.tolist() == sorted(set(rows["date"]))
        frame = file[["value", "up_value"]].to_dataframe(["step", "zone"]).reset_index()
    for name in ("zone", "step", "value", "up_value"):
        assert_allclose(frame[name], rows[name], 1e-12)


@pytest.mark.filterwarnings("ignore:.*lacks data")
@pytest.mark.parametrize("calendar", ["noleap", "standard"])
def test_arrays_give_what_their_file_does(land, calendar):
    save_netcdf("rain.nc", calendar=calendar)
    ways, zones = (labelled(cells, PLACE, CRS) for cells in land)
    options = {"input_format": "power2", "nodata": -32768}
    with thalweg.Flow.from_direction(ways, **options) as flow:
        expected = flow.stats(zones, series="rain.nc")["series_table"]
    assert expected["date"][-1] == ("2000-03-05" if calendar == "noleap" else "2000-03-04")
    with xarray.open_dataset("rain.nc") as decoded, netCDF4.Dataset("rain.nc") as plain:
        for series in (decoded.pr, decoded.pr.chunk(time=2), plain["pr"], list(decoded.pr)):
            found = thalweg.stats(ways, "series_table", zones=zones, series=series, **options)
            for name, column in expected.items():
                assert_array_equal(found["series_table"][name], column)


def test_one_step_of_netcdf_as_values_by_the_name_that_the_error_gives(land):
    save_netcdf("rain.nc")
    said = error(f"{STATS} -q --values netcdf:rain.nc:pr --table t.csv")
    name = said.strip().partition("such as ")[2].replace("bands=1", "bands=4")
    run(f"{STATS} --values '{name}' --table t.csv")
    ref.assert_same(read_csv("t.csv"), land.table({"pr": on_terrain(RAIN[3], OWN, 4326)}))


def test_dates_that_cannot_be_read_are_left_out(land):
    with netCDF4.Dataset(save_netcdf("rain.nc"), "a") as file:
        file["time"].units = "months since 2000-01-01"
    assert "The dates of rain.nc are left out" in check(land, "rain.nc", None)


def test_netcdf_that_is_refused(land):
    line = f"{STATS} -q --series-table s.csv --series"
    with netCDF4.Dataset(save_netcdf("rain.nc"), "a") as file:
        file.createVariable("tas", "f4", ["time", "lat", "lon"])
    assert "several series (pr, tas); name one, as in netcdf:rain.nc:pr" in error(
        f"{line} rain.nc"
    )
    assert "has no variable snow" in error(f"{line} netcdf:rain.nc:snow")
    assert "rain.nc is an input" in error(
        f"{STATS} --series netcdf:rain.nc:pr --series-table rain.nc"
    )
    for form in ("NETCDF4", "NETCDF3_CLASSIC"):
        os.truncate(save_netcdf("cut.nc", form=form), 100_000)
        assert "damaged" in (said := error(f"{line} cut.nc")) or "cut short" in said


@pytest.mark.parametrize("ending", ["csv", "nc"])
def test_a_full_disk(land, small_disk, ending):
    save("rain.tif", RNG.random((400, 2, 2)), PLACE * Affine.scale(30), CRS)
    save("zones.tif", np.arange(land.ways.size, dtype="i4").reshape(SHAPE) * 1.0, PLACE, CRS)
    words = f"{STATS} -q --series rain.tif --series-table {small_disk}/s.{ending}".split()
    done = subprocess.run([*COMMAND, *words], env=ENV, capture_output=True, text=True)
    assert done.stderr.endswith("No space left on device\n")
    assert (done.returncode, done.stderr.count("\n"), os.listdir(small_disk)) == (1, 1, [])


def test_blocks_of_too_many_steps_are_refused(land):
    tiled = {"tiled": True, "sparse_ok": True, "interleave": "pixel"}
    rasterio.open(
        "deep.tif", "w", "GTiff", 300, 300, 400, CRS, PLACE, "float32", **tiled
    ).close()
    said = error(f"{STATS} -q --series deep.tif --series-table s.csv --memory 64")
    assert "blocks of 256 by 256 cells by 400 steps" in said
    assert "give more --memory, or" in said
