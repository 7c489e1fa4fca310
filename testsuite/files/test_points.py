"""Points from CSV, in the forms in which people save it."""

import subprocess
import sys

import numpy as np
import pytest
from rasterio.crs import CRS

from filing import LIBRARY, read_points
from thalweg import Geometry, ThalwegError
from thalweg.grid.frame import Frame, Points
from thalweg.schedule.progress import Listener

UTM = Frame(100, 100, Geometry(30, 30), 500000, 4003000), CRS.from_epsg(32617).to_wkt()
GLOBE = Frame(100, 100, Geometry(0.01, 0.01, 37), -81.5, 37), CRS.from_epsg(4326).to_wkt()
CLEAN = "id,x,y,area\n02085070,501252.5,4001747.5,1365.2\n=Añ1,500015,4002985,12\n"
PLACES = [[41.75, 41.75], [0.5, 0.5]]
SEMI = CLEAN.replace(",", ";")
HEAD, ONE, TWO = CLEAN.splitlines()


class Heard(Listener, list):
    def warning(self, message):
        self.append(message)


@pytest.fixture
def heard():
    return Heard()


@pytest.fixture
def read(tmp_path, heard):
    def run(text, on=UTM):
        path = tmp_path / "my gauges.CSV"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_points("--outlets g.csv", str(path), *on, heard)

    return run


def grouped(x, y, area):
    return f"id;x;y;area\n02085070;{x};{y};{area}\n=Añ1;500015;4002985;12\n"


FORMS = {
    "clean": CLEAN,
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "mixed ends": f"{HEAD}\r\n{ONE}\r{TWO}",
    "semicolons": SEMI,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "decimal commas": SEMI.replace(".", ","),
    "quoted decimal commas": CLEAN.replace("501252.5", '"501252,5"'),
    "thousands commas": grouped("501,252.5", "4,001,747.5", "1,365.2"),
    "thousands points": grouped("501.252,5", "4.001.747,5", "1.365,2"),
    "thousands spaces": grouped("501 252,5", "4\xa0001\u202f747,5", "1'365,2"),
    "exponents": grouped("5.012525E+05", "+4.0017475e6", "13652e-01"),
    "wide digits": CLEAN.replace("501252", "\uff15\uff101252"),
    "quoted": "\n".join('"' + '","'.join(r.split(",")) + '"' for r in (HEAD, ONE, TWO)),
    "spaces": CLEAN.replace(",", " , "),
    "title": 'Gauges; "2020\n\nSource:,survey\n' + CLEAN,
    "title with coordinates": "Gauges, y, x\n" + CLEAN,
    "comments": f"# From a survey\n{HEAD}\n{ONE}\n# moved, twice\n{TWO}\n",
    "blank rows": f"\n{HEAD}\n\n{ONE}\n,,,\n  \n{TWO}\n\n\n",
    "units row": f"{HEAD}\n,(m),(m),km2\n{ONE}\n{TWO}\n",
    "units row of dashes": f"{HEAD}\n,-,-,-\n{ONE}\n{TWO}\n",
    "fence": f"```csv\n{CLEAN}```\n",
    "rules": f"{HEAD}\n---,---,---,---\n{ONE}\n-----\n{TWO}\n",
    "header again": f"{HEAD}\n{ONE}\n{HEAD}\n{TWO}\n",
    "trailing separators": f"{HEAD}\n{ONE},\n{TWO},\n",
    "line in a field": f'"a\nb",{HEAD}\n"c\nd",{ONE}\n,{TWO}\n',
    "order": "Y,AREA,ID,X\n4001747.5,1365.2,02085070,501252.5\n4002985,12,=Añ1,500015",
    **{
        names: CLEAN.replace("x,y", names)
        for names in ("East,NORTH", "Easting (m),Northing (m)", "POINT_X,POINT_Y")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table(read, heard, form):
    points = read(FORMS[form])
    assert points.places.tolist() == PLACES
    assert points.column("Id") == ["02085070", "=Añ1"]
    assert points.reals("area").tolist() == [1365.2, 12]
    assert heard == []


@pytest.mark.parametrize(
    "text",
    [
        "lon,lat\n-81,36.125",
        "Latitude;Longitude\n36,125;-81,000",
        "lng\tlat\n\u221281.000\t36.125",
        "long,lat\n279,36.125",
        "lon;lat\n81°W;36°07'30\"N",
        "lon;lat\nW 81;36 7,5",
        "# USGS\ndec_lat_va\tdec_long_va\n16s\t16s\n36.125\t-81",
    ],
)
def test_longitudes_and_latitudes(read, text):
    assert read(text, GLOBE).places.round(6).tolist() == [[87.5, 50]]
    # 81 W is the zone's meridian, on which a degree here is 110,916 m from 3,983,948 m at 36 N.
    frame = Frame(100, 100, Geometry(100, 100), 495000, 4000000)
    [place] = read(text, (frame, UTM[1])).places
    assert place == pytest.approx([(4e6 - 3983948.5 - 110916 / 8) / 100, 50], abs=0.01)


@pytest.mark.parametrize(
    "bad",
    ["", "NA", "#N/A", "inf", "nan", "1_0", "1.2.3", "81 N", "81-", "(81)", "1e999", "-81e6"],
)
def test_a_bad_coordinate_keeps_its_row(read, bad):
    points = read(f"id,lon,lat\na,{bad},36.15\nb,-80.99,36.15\nc,-80.99,95\nd,9,0\n")
    assert np.isnan(points.places).all(axis=1).tolist() == [True, False, True, True]
    assert points.column("id") == [*"abcd"]
    assert points.name(0) == f"lon={bad} lat=36.15 (line 2)"


@pytest.mark.parametrize(
    ("row", "area"),
    [
        ("500015,5;4002985;1.234", 1234),
        ("500015,5;4002985;1,234", 1.234),
        ("500015.5;4002985;1,234", 1234),
        ("500.015;4.002.985;1.234", 1234),
        ("500015;4002985;0,234", 0.234),
        ("500015;4002985;n/a", np.nan),
        ("500015;4002985;", np.nan),
    ],
)
def test_the_file_says_which_mark_is_decimal(read, row, area):
    np.testing.assert_equal(read(f"x;y;area\n{row}").reals("area"), [area])


def test_a_mark_that_nothing_explains(read):
    assert read("x,y,area\n500015,4002985,1.234").reals("area") == [1.234]
    assert read("lon;lat;area\n-80,990;36,150;1,234").reals("area") == [1.234]
    for rows in ("500015;4002985;1.234", "500015;4002985;1.234\n;;1,5\n;;1.5"):
        with pytest.raises(ThalwegError, match=r"area=1\.234 on line 2, .* or thousands"):
            read(f"x;y;area\n{rows}").reals("area")


@pytest.mark.parametrize(
    ("text", "on", "cause"),
    [
        ("", UTM, "is empty"),
        (HEAD, UTM, "no points"),
        (ONE, UTM, "no header that names x and y.*02085070"),
        (b"PK\x03\x04", UTM, "workbook"),
        (CLEAN.encode("utf-16")[:-1], UTM, "cut short"),
        (CLEAN.replace(".", ","), UTM, "7 fields on line 2, but 4"),
        (f'{HEAD}\n"{ONE}\n{TWO}\n', UTM, "line 2 that is not closed"),
        ("x;y\n500.015;4002985", UTM, "decimals or thousands"),
        ("x,y\nhere,there", UTM, r"readable coordinates: x=here y=there \(line 2\)"),
        ("x,y,X\n500015,4002985,501000", UTM, "different places"),
        ("x,y,lon,lat\n500015,4002985,-80.99,36.15", UTM, "different places"),
        ("lon,lat\n36.15,-80.99", UTM, "longitude and latitude seem to be swapped"),
        ("x,y\n36.15,-80.99", GLOBE, "longitude and latitude seem to be swapped"),
        ("x,y\n4002985,500015", UTM, "x and y seem to be swapped"),
        ("lon,lat\n80.99,36.15", UTM, "west and south are negative"),
        ("x,y\n-80.99,36.15", UTM, "seem to be degrees"),
        (CLEAN, GLOBE, "seem to be projected"),
        ("x,y\n630000,220000", UTM, "another coordinate system.*x=500000 to 503000"),
        ("lon,lat\n-80.99,36.15", (UTM[0], None), "raster has no coordinate system"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, text, on, cause):
    with pytest.raises(ThalwegError, match=cause) as error:
        read(text, on)
    assert "--outlets g.csv" in str(error.value)
    assert "\n" not in str(error.value)


def test_two_pairs_of_coordinates(read, heard):
    both = read("x,y,lon,lat\n500000,4000586,-81,36.15\n,,-81,36.15").places
    assert both == pytest.approx(np.array([[80.47, 0]] * 2), abs=0.02)
    assert heard == []
    assert read("x,y,lon,lat\n630000,220000,-81,36.15").places.tolist() == both[1:].tolist()
    assert "lon and lat are used" in heard[0]


def test_a_short_row_draws_a_warning(read, heard):
    assert read(CLEAN + "c,500015,4002985\n").column("area") == ["1365.2", "12", ""]
    assert "first on line 4" in heard[0]


def test_a_total_is_left_out(read, heard):
    assert read(CLEAN + "Total,1001267.5,8004732.5,1377.2\n\n").places.tolist() == PLACES
    assert "Line 4" in heard[0]


def test_points_that_look_like_units_or_comments_stay(read):
    assert read("id,x,y\nEno,-,-\n#2,500015,4002985,\n").column("id") == ["Eno", "#2"]


def test_unknown_columns_and_files(read, tmp_path):
    with pytest.raises(ThalwegError, match=r"no column site; it has id, x, y, area$"):
        read(CLEAN).column("site")
    with pytest.raises(ThalwegError, match="2 columns named id"):
        read("ID,Id,x,y\na,b,500015,4002985").column("id")
    with pytest.raises(ThalwegError, match="Cannot read it: No such file"):
        read_points("it", str(tmp_path / "none.csv"), *UTM, Listener())


def test_reals_of_points_from_elsewhere():
    points = Points.at(UTM[0], [0] * 3, [0] * 3, column=lambda name: ["1.5", "", "inf"])
    np.testing.assert_equal(points.reals("area"), [1.5, np.nan, np.nan])
    with pytest.raises(ThalwegError, match="no table"):
        Points.at(UTM[0], [0], [0]).reals("area")


def test_the_vector_library_is_not_loaded_with_the_readers():
    program = "import sys, thalweg.files.points, thalweg.files.lines; print(*sys.modules)"
    said = subprocess.check_output([sys.executable, "-c", program], cwd=LIBRARY)
    assert not {"pyogrio", "pandas", "shapely", "pyproj"} & set(said.decode().split())
