"""Points, lines and nested areas as vector maps."""

import os
import sys
from pathlib import Path

import pytest

from tools.install import CHECKOUT

DRIVER = str(Path(__file__).with_name("shapes_driver.py"))


@pytest.fixture
def drawing(grass):
    grass.put("labels", [[1, 2, 2], [5, 5, 2]], dx=10, dy=20)
    grass.env["PYTHONPATH"] += f"{os.pathsep}{CHECKOUT / 'lib'}"
    return grass


def draw(grass, *names):
    grass.run(sys.executable, DRIVER, elevation="labels", **{name: name for name in names})
    assert sorted(os.listdir(grass.mapset / "vector")) == sorted(names)
    assert grass.litter() == []


def features(grass, name):
    text = grass.run("v.out.ascii", input=name, format="standard").stdout
    return " ".join(text.partition("VERTI:")[2].split())


def test_points_and_lines_have_their_keys_as_categories(drawing):
    draw(drawing, "points", "lines", "empty")
    assert features(drawing, "points") == "P 1 1 5 30 1 1 P 1 1 25 10 1 5"
    assert features(drawing, "lines") == "L 3 1 5 30 5 10 25 10 1 1 L 2 1 0 40 30 0 1 5"
    counts = [drawing.pairs("v.info", "-t", map=m)["lines"] for m in ("lines", "empty")]
    assert counts == ["2", "0"]


@pytest.mark.parametrize("driver", ["sqlite", "dbf"])
def test_columns_may_be_named_by_reserved_words(drawing, driver):
    if driver == "dbf":
        drawing.run("db.connect", driver="dbf", database="$GISDBASE/$LOCATION_NAME/$MAPSET/dbf")
    draw(drawing, "points")
    rows = drawing.run("v.db.select", map="points").stdout.split()
    assert rows == ["id|order_|to_", "1|3|02085070", "2|2|it's", "5|1|x"]


def test_an_area_has_the_categories_of_its_ancestors(drawing):
    draw(drawing, "areas")
    report = drawing.run("v.to.db", "-p", "--q", map="areas", option="area").stdout
    assert report.split() == ["1|200", "2|800", "5|1200"]


def test_a_map_that_cannot_be_written_is_one_error(drawing):
    (drawing.mapset / "vector").write_text("")
    assert "vector" in drawing.error(sys.executable, DRIVER, elevation="labels", lines="lines")
