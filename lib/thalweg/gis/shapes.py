"""Reading the points and lines of vector maps."""

import functools
import json
import re

import numpy as np

from thalweg.errors import require
from thalweg.gis.drafts import run
from thalweg.grid.frame import Frame, Lines, Points


def _column(name: str, cats: list[str] | None, wanted: str) -> list[str]:
    """The texts in a column, for each point."""
    links = [line.split("|") for line in run("v.db.connect", "-g", map=name).splitlines()]
    key = next((link[2] for link in links if link[0].partition("/")[0] == "1"), None)
    require(key, f"<{name}> has no table in layer 1, and so no column {wanted}")
    require(cats, f"Not every point of <{name}> has one category, to find its {wanted} by")
    text = run("v.db.select", map=name, format="json")
    rows = json.loads(text, parse_int=str, parse_float=str, strict=False)["records"]
    columns = [*next(iter(rows), ())]
    found = next(
        (c for c in (wanted, *columns) if c in columns and c.lower() == wanted.lower()), None
    )
    require(found, f"<{name}> has no column {wanted}, only {', '.join(columns)}")
    texts = {row[key]: row[found] or "" for row in rows}
    return [texts.get(cat, "") for cat in cats or ()]


def read_points(name: str, frame: Frame) -> Points:
    """The points of a vector map, with their categories in layer 1 if each has one."""
    export = functools.partial(
        run, "v.out.ascii", input=name, type="point", precision=17, separator="|"
    )
    every, numbered = (
        [line.split("|") for line in export(layer=n).splitlines()] for n in (-1, 1)
    )
    places = np.array([fields[:2] for fields in every], float).reshape(-1, 2)
    width = 3 + ("map3d=1" in run("v.info", "-t", map=name))
    cats = [fields[-1] for fields in numbered if len(fields) == width]
    is_one_each = [f[:2] for f in numbered if len(f) == width] == [f[:2] for f in every]
    known = cats if is_one_each else None
    numbers = None if known is None else np.array(known, np.int64)
    return Points.at(
        frame, *places.T, numbers=numbers, column=functools.partial(_column, name, known)
    )


def read_lines(name: str, frame: Frame) -> Lines:
    """The lines and boundaries of a vector map."""
    text = run(
        "v.out.ascii", input=name, layer=-1, type="line,boundary", format="wkt", precision=17
    )
    lines = [
        np.array(found.replace(",", " ").split(), float).reshape(found.count(",") + 1, -1)[
            :, :2
        ]
        for found in re.findall(r"LINESTRING[^(]*\((.*?)\)", text)
    ]
    require(lines, f"<{name}> has no lines")
    offsets = np.cumsum([0, *map(len, lines)])
    east, north = np.concatenate(lines).T
    return Lines.at(frame, east, north, offsets, f"<{name}>")
