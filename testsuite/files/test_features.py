"""Points and lines from vector files."""

import json

import numpy as np
import pyogrio.raw
import pytest
import shapely
from rasterio.crs import CRS

from filing import read_points
from thalweg import Geometry, ThalwegError
from thalweg.files.lines import read_lines
from thalweg.grid.frame import Frame, Lines
from thalweg.schedule.progress import Listener

pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")

FRAME = Frame(100, 100, Geometry(10, 10), 0, 1000)
MERCATOR = CRS.from_epsg(3857).to_wkt()
#: A thousandth of a degree on the equator, in cells.
STEP = 6378137 * np.radians(0.001) / 10


class Heard(Listener, list):
    def warning(self, message):
        self.append(message)


def save(path, shapes, crs="EPSG:3857", kind="Unknown", fields=None, **more):
    wkb = shapely.to_wkb(shapely.from_wkt(np.array(shapes, object)), flavor="iso")
    data, names = list((fields or {}).values()), list(fields or {})
    pyogrio.raw.write(str(path), wkb, data, names, crs=crs, geometry_type=kind, **more)
    return str(path)


def points(path, heard=None, crs=MERCATOR):
    return read_points("it", str(path), FRAME, crs, Listener() if heard is None else heard)


def parts(lines):
    return [part.tolist() for part in np.split(lines.places, lines.offsets[1:-1])]


@pytest.mark.parametrize("ending", ["gpkg", "shp", "geojson", "fgb"])
def test_points_are_reprojected(tmp_path, ending):
    fields = {"Site": np.array(["02085070"], object)}
    path = save(
        tmp_path / f"a.{ending}", ["POINT Z (.001 .002 7)"], "EPSG:4326", "Point Z", fields
    )
    found = points(path)
    assert found.places[0] == pytest.approx([100 - 2 * STEP, STEP])
    assert found.column("site") == ["02085070"]


def test_multipoints_measures_and_empty_shapes(tmp_path):
    shapes = ["MULTIPOINT (10 990, 20 980)", None, "POINT EMPTY", "MULTIPOINT EMPTY"]
    shapes += ["POINT ZM (30 970 1 2)", "GEOMETRYCOLLECTION (POINT M (40 960 1))"]
    heard = Heard()
    found = points(save(tmp_path / "a.gpkg", shapes, fields={"n": np.arange(6)}), heard)
    np.testing.assert_equal(found.places[:, 0], [1, 2, np.nan, np.nan, np.nan, 3, 4])
    assert found.column("n") == [*"0012345"]
    assert found.name(2) == "no place (feature 2)"
    assert any("multipoints" in text for text in heard)


def test_fields(tmp_path):
    fields = {
        "small": np.array([7, 0], np.int32),
        "large": np.array([2**53 + 1, 0]),
        "real": np.array([0.1, 0], np.float32),
        "text": np.array(["1.234,5", None], object),
        "vague": np.array(["1,234", None], object),
    }
    masks = [np.array([False, True])] * 5
    found = points(
        save(tmp_path / "a.gpkg", ["POINT (1 1)"] * 2, fields=fields, field_mask=masks)
    )
    for name, text in zip(fields, ["7", str(2**53 + 1), "0.1", "1.234,5"], strict=False):
        assert found.column(name) == [text, ""]
    np.testing.assert_equal(found.reals("small"), [7, np.nan])
    np.testing.assert_equal(found.reals("text"), [1234.5, np.nan])
    with pytest.raises(ThalwegError, match="decimals or thousands"):
        found.reals("vague")
    with pytest.raises(ThalwegError, match="it has small, large, real"):
        found.column("other")


def test_layers(tmp_path):
    path = save(
        tmp_path / "a.gpkg", ["LINESTRING (0 0, 9 9)"], kind="LineString", layer="roads"
    )
    with pytest.raises(ThalwegError, match=r"must hold points.*LineString"):
        points(path)
    save(path, ["POINT (10 990)"], kind="Point", layer="gauges")
    assert points(path).places.tolist() == [[1, 1]]
    save(path, ["POINT (20 980)"], kind="Point", layer="dams")
    with pytest.raises(ThalwegError, match=r"several layers: gauges, dams.*a\.gpkg:gauges"):
        points(path)
    assert points(f"{path}:dams").places.tolist() == [[2, 2]]
    with pytest.raises(ThalwegError, match="there are roads, gauges, dams"):
        points(f"{path}:wells")


@pytest.mark.parametrize("ending", ["gpkg", "shp"])
@pytest.mark.parametrize(("own", "crs"), [(None, MERCATOR), ("EPSG:4326", None)])
def test_a_missing_system_draws_a_warning(tmp_path, ending, own, crs):
    heard, path = Heard(), save(tmp_path / f"a.{ending}", ["POINT (10 990)"], own, "Point")
    assert points(path, heard, crs).places.tolist() == [[1, 1]]
    assert "no coordinate system" in heard[0]


def test_refusals(tmp_path):
    (tmp_path / "text.gpkg").write_text("no")
    (tmp_path / "metres.json").write_text(
        json.dumps({"type": "Point", "coordinates": [500, 500]})
    )
    save(tmp_path / "mixed.gpkg", ["POINT (1 1)", "POLYGON ((0 0, 1 1, 1 0, 0 0))"])
    save(tmp_path / "empty.gpkg", [])
    save(tmp_path / "site.gpkg", ["POINT (1 1)"], 'LOCAL_CS["site",UNIT["metre",1]]')
    causes = {
        "none.gpkg": "No such file",
        "text.gpkg": "not a vector file",
        "metres.json": "should be degrees",
        "mixed.gpkg": "feature 2 has polygons",
        "empty.gpkg": "has no points",
        "site.gpkg": "no way from the coordinate system",
    }
    for name, cause in causes.items():
        with pytest.raises(ThalwegError, match=cause):
            points(tmp_path / name)


def test_lines_are_split_into_parts_and_rings(tmp_path):
    shapes = [
        "MULTILINESTRING Z ((0 1000 1, 10 990 1), (20 980 1, -30 970 1))",
        None,
        "LINESTRING EMPTY",
        "MULTIPOLYGON (((0 0, 90 0, 0 90, 0 0), (10 10, 20 10, 10 20, 10 10)))",
    ]
    lines = read_lines("it", save(tmp_path / "a.gpkg", shapes), FRAME, MERCATOR, Listener())
    assert (len(lines), lines.name) == (4, "it")
    assert parts(lines) == [
        [[0, 0], [1, 1]],
        [[2, 2], [3, -3]],
        [[100, 0], [100, 9], [91, 0], [100, 0]],
        [[99, 1], [99, 2], [98, 1], [99, 1]],
    ]


def test_lines_are_reprojected(tmp_path):
    shapes, heard = ["LINESTRING (0 0, 0 95)", "LINESTRING (-.001 .001, .01 .001)"], Heard()
    path = save(tmp_path / "a.gpkg", shapes, "EPSG:4326")
    lines = read_lines("it", path, FRAME, MERCATOR, heard)
    np.testing.assert_allclose(parts(lines), [[[100 - STEP, -STEP], [100 - STEP, 10 * STEP]]])
    assert heard[0].endswith("left out: 1")


@pytest.mark.parametrize(
    ("shapes", "cause"),
    [
        (["POINT (1 1)"], "must hold lines"),
        (["LINESTRING EMPTY"], "has no lines"),
    ],
)
def test_lines_that_are_refused(tmp_path, shapes, cause):
    with pytest.raises(ThalwegError, match=cause):
        read_lines("it", save(tmp_path / "a.gpkg", shapes), FRAME, MERCATOR, Listener())


def test_longitudes_do_not_tear_a_line():
    frame = Frame(10, 20, Geometry(1, 1, 10), 170, 10)
    east = [165, 175, 179, -179, -175, -165, -185, -195]
    lines = Lines.at(frame, east, [5] * 8, [0, 2, 4, 4, 6, 8], "it")
    assert lines.places[:, 1].tolist() == [-5, 5, 9, 11, 15, 25, 5, -5]


def test_lines_that_miss_the_raster_draw_a_warning(tmp_path):
    path, heard = save(tmp_path / "a.gpkg", ["LINESTRING (-900 5, -800 5)"]), Heard()
    assert len(read_lines("it", path, FRAME, MERCATOR, heard)) == 1
    assert "No line of it is on the raster" in heard[0]
