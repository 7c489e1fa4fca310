"""Gauges as agencies and spreadsheets save them, and files that are beyond the limits."""

import csv
import io
import json
import os
import subprocess
import warnings
import zipfile
from unittest import mock

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from filing import COMMAND, ENV, UTM, error, read_points, run, save
from thalweg import Geometry, ThalwegError
from thalweg.files import point_tables, text
from thalweg.grid import limit
from thalweg.grid.frame import Frame
from thalweg.schedule.progress import Listener
from valley import column_of, rows_of, save_shapes, valley

BASINS = "basins --elevation z.tif --table t.csv --overwrite --outlets"
AREAS = "--snap 30 --snap-to area --area-column"
#: The valley's mouth and the middle of its river, which drain 23,100 and 12,100 square metres.
LON, LAT = (15.0022787, 15.0011671), (36.1442222, 36.1442222)
X, Y = (500205, 500105), (3999945, 3999945)


@pytest.fixture(autouse=True)
def dem(folder):
    save("z.tif", valley())


def write(name, lines, encoding="utf-8"):
    with open(name, "w", encoding=encoding, newline="") as file:
        file.writelines(f"{line}\n" for line in lines)
    return name


def check(options, ids=None):
    said = run(f"{BASINS} {options}")
    assert column_of("t.csv", "up_area") == [23100, 12100]
    assert ids is None or [row["id"] for row in rows_of("t.csv")] == ids
    return said


@pytest.mark.parametrize(
    "names",
    [
        "gauge_lon,gauge_lat",
        "LNG_GAGE,LAT_GAGE",
        "Station Longitude (°),Station Latitude (°)",
        "gaugeLon,gaugeLat",
        "GAGELON,GAGELAT",
        "station_long,lat",
    ],
)
def test_coordinate_words_within_any_header(names):
    lines = [
        f"name,{names},long_term_mean" if "station_long" not in names else f"name,{names},q"
    ]
    lines += [f"North Fork at East Gate,{x},{y},5" for x, y in zip(LON, LAT, strict=True)]
    assert check(write("g.csv", ["Gauges, west to east", *lines])) == ""


def test_two_pairs_that_fit():
    rows = [f"{x},{y},{x - 50},{y}" for x, y in zip(X, Y, strict=True)]
    write("g.csv", ["outlet_x,outlet_y,gauge_x,gauge_y", *rows])
    said = error(f"{BASINS} g.csv")
    assert "outlet_x=500205 outlet_y=3999945 (line 2) and gauge_x=500155" in said
    assert "choose with --x-column and --y-column" in said
    assert check("g.csv --x-column outlet_x --y-column outlet_y") == ""
    assert "are used, and not gauge_x and gauge_y" in check(
        write("g.csv", ["x,y,gauge_x,gauge_y", *rows])
    )
    write("g.csv", ["Rechtswert;Hochwert", *(f"{x};{y}" for x, y in zip(X, Y, strict=True))])
    assert "--x-column and --y-column name other columns" in error(f"{BASINS} g.csv")
    assert check("g.csv --x-column rechtswert --y-column hochwert") == ""
    assert "go together" in error(f"{BASINS} g.csv --x-column Rechtswert")


def test_an_encoding_that_is_guessed():
    write("g.csv", ["id,x,y", f"Łódź,{X[0]},{Y[0]}", f"b,{X[1]},{Y[1]}"], "cp1250")
    said = check("g.csv --id-column id", ["£ódŸ", "b"])
    assert (
        "guessed as Windows-1252, which gives '£ódŸ'; if that is wrong, give --encoding" in said
    )
    assert check("g.csv --id-column id --encoding windows-1250", ["Łódź", "b"]) == ""
    assert "is not text in utf-8" in error(f"{BASINS} g.csv --encoding utf-8")
    assert "--encoding zip is unknown" in error(f"{BASINS} g.csv --encoding zip")
    fields = {"id": np.array(["Łódź", "b"], object)}
    save_shapes("g.shp", ["POINT (20 5)", "POINT (10 5)"], fields, encoding="cp1250")
    assert check("g.shp --id-column id", ["Łódź", "b"]) == ""
    os.unlink("g.cpg")
    assert "was guessed" in check("g.shp --id-column id")
    assert check("g.shp --id-column id --encoding cp1250", ["Łódź", "b"]) == ""


def test_a_site_file_of_the_usgs():
    miles = np.array([23100, 12100]) / 1609.344**2
    lines = [
        "#",
        "#  dec_lat_va      -- Decimal latitude",
        "agency_cd\tsite_no\tstation_nm\tlat_va\tlong_va\tdec_lat_va\tdec_long_va\tdrain_area_va\tcontrib_drain_area_va",
        "5s\t15s\t50s\t16s\t16s\t16n\t16n\t8s\t8s",
        f'USGS\t02085070\t"BIG CREEK\t360839\t0150008\t{LAT[0]}\t{LON[0]}\t{miles[0]:.4f}',
        f"USGS\t02085071\tEAST FORK, NC\t360839\t0150004\t{LAT[1]}\t{LON[1]}\t{miles[1]:.4f}\t",
    ]
    options = f"--id-column site_no {AREAS} drain_area_va"
    assert (
        check(
            f"{write('sites.txt', lines)} {options} --area-units miles",
            ["02085070", "02085071"],
        )
        == ""
    )
    for outputs in ("--table t.csv", "--basin b.tif"):
        said = run(
            f"basins --elevation z.tif --overwrite {outputs} --outlets sites.txt "
            f"{options} --area-units acres"
        )
        assert "At 2 of 2 outlets the upstream area differs from the acres" in said


def test_an_area_that_is_no_number():
    write("g.csv", ["x,y,a", f"{X[0]},{Y[0]},290 km2"])
    assert "with a such as '290 km2', which is no plain number" in error(
        f"{BASINS} g.csv {AREAS} a"
    )
    write("g.csv", ["x,y,a", f"{X[0]},{Y[0]},0.02", f"{X[1]},{Y[1]},"])
    assert "1 with no area in a" in run(f"{BASINS} g.csv {AREAS} a")


def test_a_workbook():
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    book.create_sheet("Empty")
    sheet = book.create_sheet("Gauges")
    for row in (
        ["Gauges of the valley"],
        [],
        ["Site", "Gauge\nlatitude", "Gauge longitude", "ha"],
        [2085070, LAT[0], str(LON[0]).replace(".", ","), 2.315],
        ["=1+1", LAT[1], LON[1], 1.21, None, "checked"],
    ):
        sheet.append(row)
    sheet["A4"].number_format, sheet["A5"].data_type = "00000000", "s"
    book.save("g.xlsx")
    options = f"--id-column site {AREAS} ha --area-units hectares"
    assert check(f"g.xlsx {options}", ["02085070", "'=1+1"]) == ""
    book.copy_worksheet(sheet)
    book.save("g.xlsx")
    assert "several sheets: Gauges, Gauges Copy; choose one, as g.xlsx:Gauges" in error(
        f"{BASINS} g.xlsx"
    )
    assert check(f"'g.xlsx:Gauges Copy' {options}") == ""
    assert "is no sheet" in error(f"{BASINS} g.xlsx:Wells")
    os.truncate("g.xlsx", 999)
    assert "is no workbook, or is damaged" in error(f"{BASINS} g.xlsx")


@pytest.mark.parametrize("ending", ["gpkg", "geojson", "fgb"])
def test_large_identifiers_beside_a_blank(ending):
    points, fields = ["POINT (20 5)", "POINT (10 5)"], {"n": np.array([2**53 + 1, 0])}
    options = {"field_mask": [np.array([False, True])], "geometry_type": "Point"}
    options |= {"layer_options": {"SPATIAL_INDEX": "NO"}} if ending == "fgb" else {}
    check(
        f"{save_shapes(f'g.{ending}', points, fields, **options)} --id-column n",
        [str(2**53 + 1), ""],
    )


@pytest.mark.parametrize("ids", [[70, 3], ["007", "b"], [2**53 + 1, None]])
def test_the_identifiers_that_a_format_gives(folder, ids):
    features = [
        {
            "type": "Feature",
            "id": n,
            "properties": {},
            "geometry": {"type": "Point", "coordinates": xy},
        }
        for n, *xy in zip(ids, LON, LAT, strict=True)
    ]
    (folder / "g.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    check("g.geojson --id-column id", ["" if n is None else str(n) for n in ids])
    save_shapes("g.gpkg", ["POINT (20 5)", "POINT (10 5)"], {"fid": [3, 70]})
    check("g.gpkg --id-column fid", ["3", "70"])


@pytest.mark.posix("/dev/stdin")
def test_points_from_a_pipe():
    gauges = "x,y\n" + "".join(f"{x},{y}\n" for x, y in zip(X, Y, strict=True))
    subprocess.run(
        [*COMMAND, *BASINS.split(), "/dev/stdin"], env=ENV, input=gauges.encode(), check=True
    )
    assert column_of("t.csv", "up_area") == [23100, 12100]


def huge_files():
    yield (
        write("line.csv", ["x,y", "1," + "2" * 50_000_000]),
        "Line 2 of --outlets line.csv is over the limit of 1,000,000 characters",
    )
    yield (
        write("field.csv", ["x,y,z", f"1,2,{'3' * 131_073}"]),
        "field of over 131,072 characters on line 2",
    )
    yield (
        write("row.csv", ["x,y", '"a\nb",' * 900_000]),
        "The row on line 2 of --outlets row.csv is over",
    )
    yield write("wide.csv", ["x,y," * 9000, "1,2"]), "over the limit of 16,384 columns"
    yield write("rows.csv", ["x,y", "1,2\n" * 10_000_001]), "over the limit of 10,000,000 lines"
    os.truncate(write("big.csv", ["x,y"]), 10**9 + 1)
    yield "big.csv", "over the limit of 1,000,000,000 bytes"
    with zipfile.ZipFile("bomb.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/sharedStrings.xml", bytes(100_000_001))
    yield "bomb.xlsx", "over the limit of 100,000,000 bytes of text"
    yield "/dev/zero", "/dev/zero is"


@pytest.mark.posix("setrlimit")
def test_files_beyond_the_limits_are_refused_in_little_memory():
    import resource

    for name, cause in huge_files():
        done = subprocess.run(
            [*COMMAND, *BASINS.split(), name],
            env=ENV,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (3 * 10**8,) * 2),
            capture_output=True,
            text=True,
        )
        assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
        assert cause in done.stderr
        assert "quot" not in done.stderr


def test_too_many_features_or_vertices():
    save_shapes("l.gpkg", ["LINESTRING (0 5, 5 5, 9 5)"] * 2)
    for name, most, words in (
        ("MOST_FEATURES", 1, "features"),
        ("MOST_VERTICES", 5, "vertices"),
    ):
        with mock.patch.object(limit, name, most):
            said = error("condition --elevation z.tif --burn l.gpkg --output c.tif")
        assert f"--burn l.gpkg is over the limit of {most} {words}" in said


FRAME = Frame(1000, 1000, Geometry(10, 10), *(UTM * (0, 0)))
NAMES = st.text(
    st.characters(codec="utf-8", exclude_categories=["Cc", "Zs", "Zl", "Zp"])
    | st.sampled_from(',;\t"\n |#'),
    max_size=8,
)


def read(data, batch=point_tables._BATCH):
    with open("g.csv", "wb") as file:
        file.write(data)
    with (
        mock.patch.multiple(point_tables, _BATCH=batch, _SMALL=batch),
        mock.patch.object(text, "_CHUNK", batch),
    ):
        points = read_points("it", "g.csv", FRAME, None, Listener())
        return points.places, points.column("id")


@st.composite
def tables(draw):
    """Some points, and their file in any dialect."""
    ids = [f"g{name}z" for name in draw(st.lists(NAMES, min_size=1, max_size=12))]
    places = (
        np.random.default_rng(draw(st.integers(0, 999))).integers(0, 4000, (len(ids), 2)) / 4
    )
    separator, order = draw(st.sampled_from(",;\t|")), draw(st.permutations(range(3)))
    mark, file = draw(st.sampled_from(".,")), io.StringIO()
    writer = csv.writer(
        file,
        delimiter=separator,
        lineterminator=draw(st.sampled_from(["\n", "\r\n"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    writer.writerows([["A title"], []] * draw(st.booleans()))
    numbers = [[f"{v:.2f}".replace(".", mark) for v in UTM * (col, row)] for row, col in places]
    for row in [
        ["id", "x", "y"],
        *([name, *xy] for name, xy in zip(ids, numbers, strict=True)),
    ]:
        writer.writerows([[row[i] for i in order], *[[]] * draw(st.booleans())])
    return (
        places,
        ids,
        file.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))),
    )


@settings(max_examples=200)
@given(tables(), st.sampled_from([1, 40, 10**6]))
def test_any_table_is_read_as_it_was_written(table, batch):
    places, ids = read(table[2], batch)
    assert_array_equal(places, table[0])
    assert ids == table[1]


@settings(max_examples=400)
@given(tables(), st.integers(0, 10**6))
def test_a_damaged_table_is_read_alike_in_any_batches_or_refused_in_one_line(table, seed):
    data, rng = bytearray(table[2]), np.random.default_rng(seed)
    for _ in range(rng.integers(1, 5)):
        at = rng.integers(len(data) + 1)
        junk = rng.choice(list(b'\0\n\r",;\t.-#e9 \xff\xc3'), rng.integers(4)).astype("u1")
        data[at : at + rng.integers(4)] = junk.tobytes()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = []
        for batch in (30, 10**6):
            try:
                found.append(read(bytes(data), batch))
            except ThalwegError as refusal:
                assert "it" in str(refusal)
                assert "\n" not in str(refusal)
    if len(found) == 2:
        assert_array_equal(found[0][0], found[1][0])
        assert found[0][1] == found[1][1]
