"""`thalweg stats`: beside exactextract, on other grids, on series, and on a million zones."""

import csv
import functools
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import exactextract
import netCDF4
import numpy as np
import pyogrio
import rasterio
import rasterio.warp

from benchmarks import terrains
from benchmarks.bench import LARGE, REAL, STANDARD, Bench, Row, medians
from benchmarks.files import FILES, command, geotiff
from benchmarks.large import digests_of, measured
from thalweg.native.types import Array

_DAYS = 3650
#: The side of a cell of the series: in degrees, and in GRASS in metres.
_COARSE, _COARSE_METERS = 0.1, 10_000
_STATS = "stats --direction power2.tif --zones zones.tif"
_TILED = {"tiled": True, "compress": "deflate", "zlevel": 1, "num_threads": "all_cpus"}


def _make_zones(bench: Bench, dem: Path, wanted: int, more: str = "") -> int:
    """Write catchments, of which there are just more than `wanted`, and count them.

    On a mirrored terrain their number jumps with the threshold, and so may be well above.
    """
    with rasterio.open(dem) as file:
        guess = file.height * file.width / wanted / 2
    low, high = guess / 4, guess * 4
    line = "streams --direction power2.tif --catchment zones.tif --table links.csv --threshold"

    def count_at(threshold: float, outputs: str = "") -> int:
        bench.timed(command(f"{line} {threshold} {outputs}"))
        return (FILES / "links.csv").read_bytes().count(b"\n") - 1

    while high > 1.01 * low:
        middle = (low * high) ** 0.5
        low, high = (middle, high) if count_at(middle) > wanted else (low, middle)
    if (count := count_at(low, more)) <= wanted:
        raise RuntimeError(f"No threshold gives {wanted} zones")
    return count


def _write_layer(name: str, dem: Path, in_degrees: bool, are_classes: bool = False) -> None:
    """Smooth values with noise, or patches of classes; in as many cells as the terrain has."""
    with rasterio.open(dem) as file:
        rows, cols = file.shape
        system, place = file.crs, file.transform
        if in_degrees:
            system = "EPSG:4326"
            edges = rasterio.warp.transform_bounds(file.crs, system, *file.bounds)
            place = rasterio.transform.from_bounds(*edges, cols, rows)
    grid = cols, rows, 1, system, place, np.uint8 if are_classes else np.float32
    with rasterio.open(FILES / name, "w", "GTiff", *grid, **_TILED) as file:
        top = 0
        for strip in terrains.strips("lidar", (rows, cols)):
            cells = (strip // 12 % 16).astype(np.uint8) if are_classes else 1.7 * strip
            file.write(cells, 1, window=((top, top := top + len(strip)), (0, cols)))


def _rain(shape: tuple[int, int]) -> Array:
    """By day, row and column; it rains in every cell on every day, so no value is short."""
    return np.random.default_rng(0).gamma(1.5, 3, (_DAYS, *shape)).astype(np.float32)


def _write_series(dem: Path) -> None:
    """Ten years of daily rain around the terrain: packed netCDF, bands, and the first day."""
    with rasterio.open(dem) as file:
        edges = rasterio.warp.transform_bounds(file.crs, "EPSG:4326", *file.bounds)
    lon, lat = (
        np.arange(round(a) - 2, round(b) + 2, _COARSE) for a, b in (edges[::2], edges[1::2])
    )
    rain = _rain((lat.size, lon.size))
    with netCDF4.Dataset(FILES / "rain.nc", "w") as file:
        axes = {"time": np.arange(_DAYS), "lat": lat, "lon": lon}
        units = "days since 2001-01-01", "degrees_north", "degrees_east"
        for (name, values), unit in zip(axes.items(), units, strict=True):
            file.createDimension(name, values.size)
            file.createVariable(name, "f8", [name]).units = unit
            file[name][:] = values
        file["time"].calendar = "noleap"
        chunk = 1, lat.size, lon.size
        variable = file.createVariable("pr", "i2", list(axes), "zlib", chunksizes=chunk)
        variable.scale_factor = 0.01
        variable[:] = rain
    place = rasterio.transform.from_origin(
        lon[0] - _COARSE / 2, lat[-1] + _COARSE / 2, _COARSE, _COARSE
    )
    for name, days in (("rain.tif", _DAYS), ("day.tif", 1)):
        grid = lon.size, lat.size, days, "EPSG:4326", place, np.float32
        with rasterio.open(FILES / name, "w", "GTiff", *grid) as file:
            file.write(rain[:days, ::-1])


def _exactextract(polygons: Any, strategy: str, means: list[float]) -> float:
    """Its seconds for the local mean, least and greatest value, without any start-up."""
    start = time.perf_counter()
    with rasterio.Env(GDAL_CACHEMAX=2**30), rasterio.open(FILES / "own.tif") as file:
        table = exactextract.exact_extract(
            file, polygons, ["mean", "min", "max"], strategy=strategy, output="pandas"
        )
    seconds = time.perf_counter() - start
    means[:] = table["mean"].tolist()
    return seconds


def _layers(bench: Bench, dem: Path) -> Row:
    zones = _make_zones(bench, dem, 50_000, "--polygons zones.gpkg")
    polygons = pyogrio.read_dataframe(FILES / "zones.gpkg", columns=[])
    means: list[float] = []
    lines = [
        f"{_STATS} --values degrees.tif --table t.csv",
        f"{_STATS} --values day.tif --table t.csv",
        f"{_STATS} --classes cover.tif --table t.csv",
        f"{_STATS} --values own.tif --table t.csv",
    ]
    ours = [functools.partial(bench.timed, command(line)) for line in lines]
    strategies = "feature-sequential", "raster-sequential"
    theirs = [functools.partial(_exactextract, polygons, one, means) for one in strategies]
    fine, coarse, classes, seconds, *peers = medians([*ours, *theirs], 9)
    bench.timed(command(lines[-1]))
    with open(FILES / "t.csv") as file:
        own = [float(row["own_mean"]) for row in csv.DictReader(file)]
    return {
        "zones": zones,
        "s": seconds,
        "exactextract times ours": min(peers) / seconds,
        "same means": float(np.isclose(own, means, rtol=1e-6, atol=0).mean()),
        "times for a fine layer in degrees": fine / seconds,
        "for a coarse one": coarse / seconds,
        "for classes in degrees": classes / seconds,
    }


def _series(bench: Bench, dem: Path) -> Row:
    """Over the cheapest single layer, which is one day of the series."""
    zones = _make_zones(bench, dem, 1000)
    lines = {
        "s": "--values day.tif --table t.csv",
        "times for CSV": f"--series {FILES}/rain.nc --series-table t.csv",
        "for netCDF": f"--series {FILES}/rain.nc --series-table {FILES}/t.nc",
        "from bands": "--series rain.tif --series-table t.csv",
    }

    def afresh(line: str) -> float:
        """Removing the last one's large table is no part of a run."""
        for name in ("t.csv", "t.nc"):
            (FILES / name).unlink(missing_ok=True)
        return bench.timed(command(f"{_STATS} {line}"))

    one, *many = medians([functools.partial(afresh, line) for line in lines.values()], 9)
    ratios = {name: seconds / one for name, seconds in zip(list(lines)[1:], many, strict=True)}
    return {"zones": zones, "steps": _DAYS, "s": one} | ratios


def _in_grass(bench: Bench) -> Row:
    """The same from a map for each day, with the zones that `_series` has left."""
    for file in ("power2", "zones"):
        bench.run("r.in.gdal", "--o", input=FILES / f"{file}.tif", output=file)
    bench.run("g.region", raster="zones")
    with rasterio.open(FILES / "zones.tif") as file:
        west, _, east, north = file.bounds
    side = int(east - west) // _COARSE_METERS + 40
    margin = 20 * _COARSE_METERS
    place = rasterio.transform.from_origin(
        west - margin, north + margin, _COARSE_METERS, _COARSE_METERS
    )
    with rasterio.open(
        FILES / "days.tif",
        "w",
        "GTiff",
        side,
        side,
        _DAYS,
        bench.crs,
        place,
        np.float32,
        interleave="band",
    ) as file:
        file.write(_rain((side, side)))
    bench.run("r.in.gdal", "--o", input=FILES / "days.tif", output="day")
    start = "r.thalweg.stats direction=power2 input_format=power2 zones=zones"
    days = ",".join(f"day.{day}" for day in range(1, _DAYS + 1))

    def afresh(line: str) -> float:
        (FILES / "t.csv").unlink(missing_ok=True)
        return bench.timed(bench.words(f"{start} {line}={FILES}/t.csv"))

    lines = "values=day.1 table", f"series={days} series_table"
    one, many = medians([functools.partial(afresh, line) for line in lines], 9)
    bench.clear("day.*")
    return {"s in GRASS": one, "times for CSV in GRASS": many / one}


def stats(bench: Bench) -> Iterator[Row]:
    """One layer over 50,000 zones, and ten years of days over 1,000, on 25 million cells."""
    for name in REAL:
        if name == "etopo5":  # It is too large for any projection.
            continue
        dem = geotiff(name, STANDARD)
        bench.timed(command("terraflow --elevation @ --sfd --direction power2.tif", dem))
        _write_layer("own.tif", dem, in_degrees=False)
        _write_layer("degrees.tif", dem, in_degrees=True)
        _write_layer("cover.tif", dem, in_degrees=True, are_classes=True)
        _write_series(dem)
        yield {"terrain": name} | _layers(bench, dem)
        yield {"terrain": name} | _series(bench, dem) | _in_grass(bench)


def many_zones(bench: Bench) -> Iterator[Row]:
    """A million zones on 250 million cells, with values, classes and a month of days."""
    dem = geotiff("lidar", LARGE)
    bench.timed(command("terraflow --elevation @ --sfd --direction power2.tif", dem))
    zones = _make_zones(bench, dem, 1_000_000)
    _write_layer("degrees.tif", dem, in_degrees=True)
    _write_layer("cover.tif", dem, in_degrees=True, are_classes=True)
    _write_series(dem)
    month = f"vrt://{FILES}/rain.tif?bands={','.join(map(str, range(1, 32)))}"
    line = f"{_STATS} --values @ degrees.tif --classes cover.tif --table t.csv"
    line += f" --series {month} --series-table s.csv"
    digests = []
    for memory in (300, 64):
        row = measured(bench, line, dem, memory)
        digests.append(digests_of("t.csv", "s.csv"))
        yield (
            {"zones": zones}
            | row
            | {"command": "stats", "same bits": digests[0] == digests[-1]}
        )
