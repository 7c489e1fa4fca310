"""r.thalweg.stats in GRASS, against r.univar and r.stats."""

import csv

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose

import reference_zones as ref
from terrains import terrain
from zoning import read_csv

RNG = np.random.default_rng(0)
STATS = "r.thalweg.stats", "--o"
MAPS = {"direction": "d", "zones": "zones"}


def route(grass, shape=(300, 280), **cells):
    grass.put("z", terrain(1, *shape, "hills", "blobs"), **cells)
    grass.run("r.terraflow.py", "-s", elevation="z", direction="d")
    grass.run("r.thalweg.streams", direction="d", threshold=shape[0], catchment="zones")


def put_coarse(grass, name, cells, **edges):
    """A map on a grid of its own; the region stays."""
    grass.run("g.region", rows=cells.shape[0], cols=cells.shape[1], **edges)
    grass.put(name, cells, region=False)
    grass.run("g.region", raster="z")


def test_values_and_classes_are_those_of_r_univar_and_r_stats(grass):
    route(grass, dx=10, dy=10)
    put_coarse(grass, "rain", RNG.random((23, 17)), n=2777, s=-131, w=333, e=3003)
    put_coarse(grass, "cover", RNG.integers(-1, 4, (41, 37)), n=3003, s=-7, w=-9, e=2903)
    grass.run("r.mapcalc", expression="MASK = if(row() < 290, 1, null())")
    grass.run(*STATS, **MAPS, values="rain@PERMANENT,height=z", classes="cover", table="t.csv")
    ours = read_csv(grass.path / "t.csv")
    assert len(ours["zone"]) > 50
    for name, layer in {"rain": "rain", "height": "z"}.items():
        printed = grass.run(
            "r.univar", "-t", map=layer, zones="zones", separator="comma"
        ).stdout
        rows = {float(row["zone"]): row for row in csv.DictReader(printed.splitlines())}
        for figure in ("mean", "min", "max"):
            theirs = [
                float(rows[zone][figure]) if zone in rows else np.nan for zone in ours["zone"]
            ]
            assert_allclose(ours[f"{name}_{figure}"], theirs, 1e-12, 1e-12)
        counts = [
            int(rows[zone]["non_null_cells"]) if zone in rows else 0 for zone in ours["zone"]
        ]
        assert_allclose(
            np.multiply(ours[f"{name}_cover"], ours["area"]), 100 * np.array(counts)
        )
    areas = dict(zip(ours["zone"], ours["area"], strict=True))
    for line in grass.run("r.stats", "-an", input="zones,cover").stdout.splitlines():
        zone, k, area = map(float, line.split())
        share = ours[f"cover_{k:.0f}"][ours["zone"].index(zone)]
        assert share == pytest.approx(area / areas[zone])


def test_a_series_of_maps_on_their_own_grids_in_degrees(latlon):
    route(latlon, (40, 50), dx=0.1, dy=0.1, north=60)
    latlon.run("g.region", w=-2, e=3)
    for name in ("z", "d", "zones"):
        latlon.run("r.region", "-c", map=name)
    names = [f"day{n}" for n in range(5)]
    for n, name in enumerate(names):
        cells = RNG.random((7, 360)).astype("f4") if n < 3 else RNG.integers(0, 9, (9, 11))
        edges = {"w": 0, "e": 360} if n < 3 else {"w": -2.013, "e": 3.3}
        put_coarse(latlon, name, cells, n=61, s=54, **edges)
        latlon.run("r.timestamp", map=name, date=f"{n + 1} feb 2001 / {n + 2} feb 2001")
    latlon.run("r.mapcalc", expression="MASK = if(col() < 48, 1, null())")
    latlon.cell_areas("areas")
    ways = np.nan_to_num(latlon.get("d"), nan=-32768).astype("i2")
    steps = [latlon.get(name) for name in names]
    expected = ref.series_table(ways, latlon.get("zones"), latlon.get("areas"), steps)
    latlon.run(
        *STATS,
        **MAPS,
        series=",".join(names),
        series_table="s.csv",
        values="day0",
        table="t.csv",
    )
    found = read_csv(latlon.path / "s.csv")
    ref.assert_same(found, expected, 1e-6)
    assert sorted(set(found["date"])) == [f"2001-02-0{n}" for n in range(1, 6)]
    (latlon.path / "days.txt").write_bytes(
        "\ufeff".encode() + "\r\n".join([*names, "", ""]).encode()
    )
    latlon.run(*STATS, **MAPS, series="days.txt", series_table="s.nc")
    with xarray.open_dataset(latlon.path / "s.nc") as file:
        assert_allclose(file.up_value.values.ravel(), found["up_value"], 1e-14)
        assert str(file.date.values[-1]).startswith("2001-02-05")


def test_what_is_refused(grass):
    route(grass, (30, 30))
    assert "<z> has the fraction" in grass.error(*STATS, **MAPS, classes="z", table="t.csv")
    assert "<no> not found" in grass.error(*STATS, **MAPS, series="z,no", series_table="t.csv")
    grass.run("r.support", map="z", units="mm")
    said = grass.error(*STATS, **MAPS, series="z,zones", series_table="t.csv")
    assert "must be in one unit" in said
    grass.run("r.mapcalc", expression="bands = row() / 3")
    assert "drains to two others" in grass.error(
        *STATS, direction="d", zones="bands", table="t.csv"
    )
    assert not (grass.path / "t.csv").exists()
