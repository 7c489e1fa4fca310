"""Streams and basins in GRASS, with its own modules' maps, and from files."""

import csv
import json

import numpy as np
import pyogrio.raw
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import thalweg
from filing import error, load, run, save
from grassy import as_null
from thalweg import Geometry
from tools.samples import jacksboro

Z = jacksboro()[:280, :300]
MAPS = ["link", "catchment", "strahler", "shreve", "horton", "hack", "hand", "distance"]


def records(grass, name):
    return json.loads(grass.run("v.db.select", map=name, format="json").stdout)["records"]


def measured(grass, name, option):
    """The length or area of each category."""
    lines = grass.run("v.to.db", "-p", map=name, option=option).stdout.splitlines()[1:]
    return [float(line.split("|")[1]) for line in lines if not line.startswith("-1")]


def column(rows, name):
    return [float(row[name]) for row in rows]


def test_streams_are_the_same_in_all_three_ways_in(grass, folder):
    outputs = [*MAPS, "table"]
    expected = thalweg.streams(
        Z, outputs, threshold=90, split_length=300, geometry=Geometry(10, 10)
    )
    table = expected["table"]
    grass.put("z", Z, dx=10, dy=10)
    shapes = {"vector": "lines", "polygons": "areas", "table": folder / "grass.csv"}
    grass.run(
        "r.thalweg.streams",
        elevation="z",
        threshold=90,
        split_length=300,
        **shapes,
        **{n: n for n in MAPS},
    )
    save("z.tif", Z)
    run(
        "streams --elevation z.tif --threshold 90 --split-length 300 --table t.csv "
        + " ".join(f"--{name} {name}.tif" for name in MAPS)
        + " --vector n.gpkg --polygons n.gpkg"
    )
    for name in MAPS:
        assert_array_equal(grass.get(name), as_null(expected[name]))
        assert_array_equal(load(f"{name}.tif"), as_null(expected[name]))
        assert len(set(grass.run("r.colors.out", map=name).stdout.splitlines())) > 2
    text = (folder / "t.csv").read_text()
    assert text == (folder / "grass.csv").read_text()
    for rows in (
        list(csv.DictReader(text.splitlines())),
        *(records(grass, n) for n in ("lines", "areas")),
    ):
        assert list(rows[0]) == list(table)
        for name, values in table.items():
            assert_allclose(column(rows, name), values, 1e-12)
    # A last link of one cell has no length; its line goes straight out to the map's edge.
    drawn, is_one_cell = np.array(measured(grass, "lines", "length")), table["length"] == 0
    assert_allclose(drawn[~is_one_cell], table["length"][~is_one_cell])
    assert set(drawn[is_one_cell].round(6)) == {5}
    assert_allclose(measured(grass, "areas", "area"), table["area"])
    for layer, size, sizes in (
        ("n", shapely.length, drawn),
        ("n_polygons", shapely.area, table["area"]),
    ):
        about, _, geometry, columns = pyogrio.raw.read("n.gpkg", layer)
        assert about["crs"] == "EPSG:32633"
        assert_allclose(size(shapely.from_wkb(geometry)), sizes)
        assert_array_equal(columns, list(table.values()))


def test_the_links_of_r_stream_extract(grass):
    grass.put("z", Z, dx=10, dy=10)
    grass.run("r.stream.extract", elevation="z", threshold=80, stream_raster="s", direction="d")
    grass.run("r.thalweg.streams", direction="d", input_stream="s", link="link", catchment="c")
    theirs, ours = grass.get("s"), grass.get("link")
    assert_array_equal(np.isnan(ours), np.isnan(theirs))
    pairs = np.unique(np.column_stack([ours[ours > 0], theirs[ours > 0]]), axis=0)
    assert len(pairs) == np.nanmax(ours) == len(set(pairs[:, 1])) > 100
    assert_array_equal(np.unique(grass.get("c"))[:-1], pairs[:, 0])


def test_heads_and_no_streams(grass):
    grass.put("z", Z[:50, :50])
    grass.run("v.in.ascii", input="-", output="heads", stdin="20.5|29.5\n30.5|9.5")
    grass.run("r.thalweg.streams", elevation="z", heads="heads", link="link")
    expected = thalweg.streams(Z[:50, :50], "link", heads=[(20, 20), (40, 30)])["link"]
    assert_array_equal(grass.get("link"), as_null(expected))
    empty = {"hand": "hand", "vector": "lines", "polygons": "areas"}
    assert (
        "no streams"
        in grass.run("r.thalweg.streams", elevation="z", threshold=9999, **empty).stderr
    )
    assert np.isnan(grass.get("hand")).all()
    for name in ("lines", "areas"):
        assert grass.pairs("v.info", "-t", map=name)["primitives"] == "0"
    grass.run("g.region", n=20)
    assert "heads at east=20.5" in grass.error(
        "r.thalweg.streams", elevation="z", heads="heads", link="l"
    )


@pytest.fixture
def gauged(grass):
    """Directions, and nested gauges with large categories; the last is off the map."""
    grass.put("z", Z, dx=10, dy=10)
    grass.run("r.terraflow.py", "-s", elevation="z", direction="d", format="45degree")
    flows = thalweg.terraflow(Z, "accumulation", sfd=True)["accumulation"]
    cells = [np.argwhere(flows == n)[0] for n in np.sort(flows, None)[[-1, -60, -900]]]
    places = [(10 * c + 5, 10 * (len(Z) - r) - 5) for r, c in cells] + [(-50, 0)]
    cats, names = [2_000_000_000, 7, 300, 8], ["02085070", "=A1", "O'Brien, Ü", "far"]
    lines = "".join(
        f"{x}|{y}|{c}|{n}\n" for (x, y), c, n in zip(places, cats, names, strict=True)
    )
    columns = "x double precision, y double precision, cat int, Name varchar(20)"
    grass.run(
        "v.in.ascii",
        input="-",
        output="gauges",
        cat=3,
        columns=columns,
        text="none",
        stdin=lines,
    )
    return dict(zip(cats, zip(places, names, strict=True), strict=True))


def test_basins_of_categories_against_r_water_outlet(grass, gauged):
    shapes = {name: name for name in ("basin", "vector", "snapped", "longest")}
    done = grass.run(
        "r.thalweg.basins",
        "-w",
        direction="d",
        elevation="z",
        outlets="gauges",
        id_column="name",
        **shapes,
    )
    assert "1 of 4 outlets get no basin: 1 outside the region" in " ".join(done.stderr.split())
    rows, basin = {row["cat"]: row for row in records(grass, "vector")}, grass.get("basin")
    assert [(cat, row["id"]) for cat, row in rows.items()] == [
        (c, gauged[c][1]) for c in sorted(gauged)
    ]
    assert rows.pop(8)["status"] == "outside"
    assert rows[7]["downstream"] == 2_000_000_000
    above = {cat: {cat} for cat in rows}
    for cat in sorted(rows, key=lambda cat: rows[cat]["up_area"]):
        above.get(rows[cat]["downstream"], set()).update(above[cat])
        grass.run(
            "r.water.outlet",
            "--o",
            input="d",
            output="one",
            coordinates="{},{}".format(*gauged[cat][0]),
        )
        assert_array_equal(np.isin(basin, list(above[cat])), grass.get("one") == 1)
    assert_allclose(measured(grass, "vector", "area"), column(rows.values(), "up_area"))
    assert_allclose(measured(grass, "longest", "length"), column(rows.values(), "longest"))
    assert grass.pairs("v.info", "-t", map="snapped")["points"] == "3"
    said = grass.error(
        "r.thalweg.basins", direction="d", outlets="gauges", id_column="no", basin="b"
    )
    assert "<gauges> has no column no, only x, y, cat, Name" in said


def test_identifiers_stay_text_in_csv_and_geopackage(folder):
    save("z.tif", Z)
    sheet = "Gauges\n\nID;North;East\n02085070;3999004,5;501005\n=A1;3998505;500505\n1e5;;\n"
    (folder / "g.csv").write_text(sheet, "utf-16")
    said = run(
        "basins --elevation z.tif --outlets g.csv --id-column id --snap 30 "
        "--table t.csv --snapped p.gpkg"
    )
    assert "1 without coordinates" in said
    rows = list(csv.DictReader((folder / "t.csv").read_text().splitlines()))
    about, _, geometry, columns = pyogrio.raw.read("p.gpkg")
    assert list(about["fields"]) == list(rows[0])
    assert list(columns[1]) == ["02085070", "=A1", "1e5"]
    assert [row["id"] for row in rows] == ["02085070", "'=A1", "1e5"]
    assert_allclose(shapely.get_x(shapely.from_wkb(geometry[:2])), column(rows[:2], "east"))
    (folder / "g.csv").write_text("x,y\n3999004,501005\n")
    assert "swapped" in error("basins --elevation z.tif --outlets g.csv --basin b.tif")


def test_conditioning_with_lines_in_all_three_ways_in(grass, folder):
    z, line = Z[:90, :80].astype("f4"), np.array([(10.2, -3), (40.3, 33.1), (42.7, 70.4)])
    options = {"wall_height": 30, "burn_depth": 2, "max_length": 50, "keep_depth": 2}
    names, lines = ["output", "change", "sinks"], {"walls": [line[:, ::-1]], "burn": [line]}
    expected = thalweg.condition(
        z, [*names, "table"], geometry=Geometry(10, 10), **lines, **options
    )
    grass.put("z", z, dx=10, dy=10)
    for name, [cells] in lines.items():
        xy = (cells[:, ::-1] + 0.5) * [10, -10]
        text = "L 3\n" + "".join(f"{x} {y + 900}\n" for x, y in xy)
        grass.run("v.in.ascii", "-n", format="standard", input="-", output=name, stdin=text)
        shapes = np.array([shapely.LineString(xy + np.array([500_000, 4_000_000])).wkb], object)
        pyogrio.raw.write(
            f"{name}.gpkg", shapes, [], [], geometry_type="LineString", crs="EPSG:32633"
        )
    maps = {name: name for name in (*names, *lines)}
    grass.run("r.thalweg.condition", elevation="z", table=folder / "g.csv", **maps, **options)
    words = [f"--{n} {n}.tif" for n in names] + [f"--{n} {n}.gpkg" for n in lines]
    words += [f"--{name.replace('_', '-')} {value}" for name, value in options.items()]
    run(f"condition --elevation {save('z.tif', z)} {' '.join(words)}")
    for name in names:
        assert_array_equal(grass.get(name), as_null(expected[name]))
        assert_array_equal(load(f"{name}.tif"), as_null(expected[name]))
    rows = list(csv.DictReader((folder / "g.csv").read_text().splitlines()))
    assert len(rows) > 1
    assert_allclose([column(rows, n) for n in rows[0]], list(expected["table"].values()))
