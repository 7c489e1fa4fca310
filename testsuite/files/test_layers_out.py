"""Shapes as layers of a GeoPackage."""

import contextlib
import sqlite3
import subprocess
from unittest import mock

import numpy as np
import pyogrio
import pytest
import shapely
from rasterio.crs import CRS

from thalweg.errors import ThalwegError
from thalweg.files import boxes, layers, sql
from thalweg.files.layers import write_layer
from thalweg.files.systems import systems_of
from thalweg.grid.frame import Frame
from thalweg.grid.geometry import Geometry
from thalweg.transfer.shapes import Parts, Shapes
from thalweg.transfer.tables import Table
from thalweg.transfer.wkb import Blobs

FRAME = Frame(10, 10, Geometry(2, 2), 100, 50)
COLUMNS = {"id": "integer", "fid": "integer", "geom": "real", "order": "text", "code": "digits"}


def points(count, step=2):
    number = np.arange(count)
    columns = {
        "id": 2 * number + 1,
        "fid": np.full(count, 7, np.int32),
        "geom": np.where(number == 1, np.nan, 0.5),
        "order": np.resize(np.array(["=A1", "", "Göta"], object), count),
        "code": np.full(count, "02085070", object),
    }
    starts = range(0, count, step)
    table = Table(
        COLUMNS, lambda: ({n: c[s : s + step] for n, c in columns.items()} for s in starts)
    )
    cells = np.where(number == 2, np.nan, number)[:, None] + [0.5, 1.5]
    return Shapes("Gauges", "points", table, lambda: iter([Parts.points(cells)]))


def query(path, sql):
    with contextlib.closing(sqlite3.connect(path)) as database:
        return database.execute(sql).fetchall()


@pytest.mark.parametrize("cache", [2000, 10**6])
def test_values_and_geometry_survive(tmp_path, cache):
    path = str(tmp_path / "out.gpkg")
    with mock.patch.object(layers, "_CACHE", cache):
        write_layer(
            "out", path, "gauges", points(4), FRAME, systems_of(CRS.from_epsg(32633).to_wkt())
        )
    assert query(path, 'SELECT id, fid, geom, "order", code FROM gauges') == [
        (1, 7, 0.5, "=A1", "02085070"),
        (3, 7, None, "", "02085070"),
        (5, 7, 0.5, "Göta", "02085070"),
        (7, 7, 0.5, "=A1", "02085070"),
    ]
    about, _, geometry, _ = pyogrio.raw.read(path)
    assert (about["crs"], about["geometry_type"]) == ("EPSG:32633", "Point")
    found = shapely.to_wkt(shapely.from_wkb(geometry)).tolist()
    assert found == ["POINT (103 49)", "POINT (105 47)", None, "POINT (109 43)"]
    assert pyogrio.read_info(path)["total_bounds"] == (103, 43, 109, 49)
    assert pyogrio.raw.read(path, bbox=(108, 42, 110, 44))[3][0].tolist() == [7]
    assert query(path, "PRAGMA user_version") == [(10200,)]


def test_layers_are_added_and_may_be_empty(tmp_path):
    path, table = str(tmp_path / "out.gpkg"), points(1).table
    ring = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    square = Parts(ring, (np.array([0, 1]), np.array([0, 1]), np.array([0, 5])))
    for name, shapes in {
        "basins": Shapes("", "polygons", table, lambda: iter([square])),
        "streams": Shapes("", "lines", points(0).table, lambda: iter([])),
    }.items():
        write_layer("out", path, name, shapes, FRAME, systems_of(None))
    listed = pyogrio.list_layers(path).tolist()
    assert listed == [["basins", "MultiPolygon"], ["streams", "LineString"]]
    assert shapely.from_wkb(pyogrio.raw.read(path, layer="basins")[2][0]).area == 4
    empty = pyogrio.read_info(path, layer="streams")
    assert (empty["features"], empty["crs"]) == (0, None)
    assert empty["dtypes"].tolist() == ["int64", "int64", "float64", "object", "object"]


def test_a_missing_folder_is_one_error(tmp_path):
    with pytest.raises(ThalwegError, match=r"^Cannot write out: .*unable to open"):
        write_layer(
            "out", str(tmp_path / "no/out.gpkg"), "gauges", points(1), FRAME, systems_of(None)
        )


@pytest.mark.parametrize("cache", [200_000, 10**7])
@pytest.mark.posix("setrlimit")
def test_running_out_of_room_anywhere_is_one_error(tmp_path, cache, capfd):
    import resource

    shapes, before = points(3000, 500), resource.getrlimit(resource.RLIMIT_FSIZE)
    with mock.patch.object(layers, "_CACHE", cache):
        write_layer(
            "out", str(tmp_path / "whole.gpkg"), "gauges", shapes, FRAME, systems_of(None)
        )
        size = (tmp_path / "whole.gpkg").stat().st_size
        for limit in np.linspace(4096, size - 4096, 12, dtype=int).tolist():
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit, before[1]))
            try:
                with pytest.raises(ThalwegError, match=r"^Cannot write out: [^\n]{5,150}$"):
                    write_layer(
                        "out",
                        f"{tmp_path}/{limit}.gpkg",
                        "gauges",
                        shapes,
                        FRAME,
                        systems_of(None),
                    )
            finally:
                resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("count", "waiting"), [(40, 9), (52, 10**5), (6000, 700), (6000, 10**5)]
)
def test_the_index_is_sound_and_finds_what_a_scan_finds(tmp_path, count, waiting):
    path, rng = str(tmp_path / "out.gpkg"), np.random.default_rng(count)
    cells = rng.random((count, 1, 2)) * 1e6 + rng.random((count, 2, 2)) * 1e4
    chunks = [
        Parts.lines(c.reshape(-1, 2), 2 * np.arange(len(c) + 1))
        for c in np.array_split(cells, 20)
    ]
    shapes = Shapes("", "lines", points(count, 500).table, lambda: iter(chunks))
    with mock.patch.object(boxes, "_MOST_WAITING", waiting):
        write_layer("out", path, "it's", shapes, FRAME, systems_of(None))
    index = "rtree_it's_geom_"
    assert query(path, "SELECT rtreecheck('rtree_it''s_geom_')") == [("ok",)]
    bounds = shapely.bounds(shapely.from_wkb(pyogrio.raw.read(path)[2]))
    held = np.array(query(path, f'SELECT minx, miny, maxx, maxy FROM "{index}" ORDER BY id'))
    margins = (held - bounds) * [-1, -1, 1, 1]
    assert 0 <= margins.min() <= margins.max() < 0.25
    for east in (3e5, 1e6, 2e6):
        found = query(path, f'SELECT id FROM "{index}" WHERE maxx < {east} AND miny > -1e6')
        assert sorted(found) == [
            (i + 1,) for i in np.flatnonzero((held[:, 2] < east) & (held[:, 1] > -1e6))
        ]


def test_rows_are_the_same_whether_a_kernel_or_python_hands_them_over(tmp_path):
    rng, count = np.random.default_rng(0), 700
    sizes = rng.integers(0, 4, count)
    columns = [
        rng.choice([-(2**63), -1, 0, 2**63 - 1], count),
        rng.choice([np.nan, np.inf, -0.0, 5e-324, 0.1], count),
        rng.random(count).astype(np.float32),
        rng.random(count) < 0.5,
        Blobs(rng.integers(0, 256, sizes.sum(), np.uint8), sizes.cumsum()),
    ]
    found = []
    for is_direct in (True, False):
        with contextlib.closing(sql.Database(":memory:")) as database:
            assert database.handle
            database.handle *= is_direct
            database.execute("CREATE TABLE t (a, b, c, d, e)")
            sql.insert(database, "t", columns)
            found.append(database.execute("SELECT *, typeof(d) FROM t").fetchall())
            with pytest.raises(sqlite3.OperationalError, match="no such table: u"):
                sql.insert(database, "u", columns)
    assert len(found[0]) == count
    assert repr(found[0]) == repr(found[1])


@pytest.mark.debian
def test_gdal_finds_the_file_valid_and_keeps_its_index_while_it_edits(tmp_path):
    path = str(tmp_path / "out.gpkg")
    write_layer(
        "out", path, "gauges", points(200), FRAME, systems_of(CRS.from_epsg(32633).to_wkt())
    )
    check = ["/usr/bin/python3", "-m", "osgeo_utils.samples.validate_gpkg", "--extra", path]
    subprocess.run(check, check=True, env={})
    for edit in (
        "DELETE FROM gauges WHERE fid_ > 100",
        "UPDATE gauges SET geom_ = NULL WHERE fid_ = 1",
        "UPDATE gauges SET geom_ = (SELECT geom_ FROM gauges WHERE fid_ = 2) WHERE fid_ = 3",
        "UPDATE gauges SET fid_ = 500 WHERE fid_ = 2",
        "INSERT INTO gauges (geom_) SELECT geom_ FROM gauges WHERE fid_ = 3",
    ):
        subprocess.run(["ogrinfo", "-q", path, "-sql", edit], check=True)
    assert query(path, "SELECT rtreecheck('rtree_gauges_geom_')") == [("ok",)]
    assert pyogrio.read_info(path)["features"] == 101
    assert query(path, "SELECT count(*) FROM rtree_gauges_geom_") == [(100,)]
    found = pyogrio.raw.read(path, bbox=(104, 46, 106, 48), return_fids=True)[1]
    assert sorted(found) == [3, 500, 501]


@pytest.mark.parametrize(
    "name",
    ["EPSG:4326", "ESRI:54009", "EPSG:7415", "EPSG:4979", "+proj=tmerc +lon_0=11 +ellps=GRS80"],
)
def test_any_coordinate_system_survives(tmp_path, name):
    path, crs = str(tmp_path / "out.gpkg"), CRS.from_user_input(name)
    write_layer("out", path, "gauges", points(1), FRAME, systems_of(crs.to_wkt()))
    assert CRS.from_user_input(pyogrio.read_info(path)["crs"]) == crs
