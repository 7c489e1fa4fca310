"""Lines, areas and their tables as inputs of the modules."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

from filing import load, run, save
from valley import rows_of, save_shapes, valley


@pytest.fixture
def both(grass, folder):
    """The valley as a file and as a map, and a function that does likewise with shapes."""
    z = valley()
    z[:, 9:12] = np.maximum(z[:, 9:12], 99)
    grass.run("r.in.gdal", input=folder / save("z.tif", z), output="z")
    grass.run("g.region", raster="z")

    def add(name, shapes, fields=None):
        save_shapes(f"{name}.gpkg", shapes, fields)
        grass.run("v.in.ogr", input=folder / f"{name}.gpkg", output=name)

    return add


def test_rivers_lakes_and_walls_as_from_files(grass, both):
    lake = shapely.box(13.6, 1.6, 18.4, 8.4).difference(shapely.box(15.6, 2.6, 16.4, 3.4))
    both(
        "b",
        ["LINESTRING (11 5, 20 5)", "LINESTRING (9 5, 0 5)", "LINESTRING (9 5, 11 5)", lake],
        {"d": [1, 1, 1, 2]},
    )
    both("w", ["LINESTRING Z (4 0 130, 4 3 120)"])
    options = {"burn_column": "d", "wall_from": "z"}
    grass.run(
        "r.thalweg.condition", "-n", elevation="z", burn="b", walls="w", output="c", **options
    )
    run(
        "condition --elevation z.tif -n --burn b.gpkg --walls w.gpkg --output "
        "c.tif --burn-column d --wall-from z"
    )
    found = grass.get("c")
    assert_allclose(found, load("c.tif"))
    assert found[[5, 2, 3, 0], [10, 14, 16, 4]].tolist() == [91, 80, 90, 130]
    done = grass.attempt("r.thalweg.condition", elevation="z", burn="nothing", output="d")
    assert "ERROR: Vector map <nothing> not found" in done.stderr


def test_lines_as_streams_and_areas_or_a_raster_as_outlets(grass, both, folder):
    both("river", ["LINESTRING (0 5, 20 5)"])
    grass.run("r.thalweg.streams", elevation="z", input_stream="river", hand="h")
    run("streams --elevation z.tif --input-stream river.gpkg --hand h.tif")
    assert_array_equal(grass.get("h"), load("h.tif"))
    two = shapely.MultiPolygon(
        [shapely.box(16.6, 4.6, 17.4, 5.4), shapely.box(13.6, 4.6, 14.4, 5.4)]
    )
    both(
        "lakes",
        [two, shapely.box(11.6, 3.6, 12.4, 6.4)],
        {"name": np.array(["007", "b"], object)},
    )
    options = {"elevation": "z", "table": folder / "g.csv"}
    grass.run(
        "r.thalweg.basins", outlets="lakes", id_column="name", basin="a", vector="v", **options
    )
    run(
        "basins --elevation z.tif --outlets lakes.gpkg --id-column name --basin "
        "b.tif --table t.csv"
    )
    assert rows_of("g.csv") == rows_of("t.csv")
    assert [row["up_area"] for row in rows_of("g.csv")] == ["19800", "14300"]
    grass.run("v.to.rast", input="lakes", output="numbers", use="cat")
    grass.run("r.thalweg.basins", elevation="z", outlets="numbers", basin="b")
    for name in "ab":
        assert_array_equal(grass.get(name), load("b.tif"))
