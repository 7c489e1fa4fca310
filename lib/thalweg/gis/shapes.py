"""Reading the points, lines and areas of vector maps."""

import contextlib
import ctypes
import functools
import itertools
import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from thalweg.errors import require
from thalweg.gis import clib
from thalweg.gis.drafts import run
from thalweg.gis.helper import Helper, Link
from thalweg.grid.frame import Frame, Lines, Points
from thalweg.native.types import Array
from thalweg.transfer.geometries import HOLE, LINE, POLYGON, Geometries, Part

#: Types of feature, as libvector numbers them, and what it reads at the end of a map.
_LINE, _BOUNDARY, _END = 2, 4, -2


class _Vertices(ctypes.Structure):
    """The ``line_pnts`` structure."""

    _fields_ = [
        *((axis, ctypes.POINTER(ctypes.c_double)) for axis in "xyz"),
        ("n", ctypes.c_int),
    ]


def _column(name: str, cats: list[str] | None, wanted: str) -> list[str]:
    """The texts in a column, for each point."""
    links = [line.split("|") for line in run("v.db.connect", "-g", map=name).splitlines()]
    key = next((link[2] for link in links if link[0].partition("/")[0] == "1"), None)
    require(key, f"<{name}> has no table in layer 1, and so no column {wanted}")
    require(cats, f"Not every point of <{name}> has one category, to find its {wanted} by")
    text = run("v.db.select", map=name, format="json")
    rows = json.loads(text, parse_int=str, parse_float=str, strict=False)["records"]
    columns = [*next(iter(rows), ())]
    matching = (c for c in (wanted, *columns) if c in columns and c.lower() == wanted.lower())
    column = next(matching, None)
    require(column, f"<{name}> has no column {wanted}, only {', '.join(columns)}")
    texts = {row[key]: row[column] or "" for row in rows}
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


class _OpenMap:
    """In a helper: a map with its topology, if it has any."""

    def __init__(self, name: str) -> None:
        self._library = clib.vector()
        self._map = clib.structure()
        level = self._library.Vect_open_old(self._map, name.encode(), b"")
        require(level >= 1, f"Cannot read the vector map <{name}>")
        self._name = name
        self._has_topology = level >= 2
        self._points = ctypes.c_void_p(self._library.Vect_new_line_struct())
        self._cats = ctypes.c_void_p(self._library.Vect_new_cats_struct())
        #: The category in layer 1 of each line and area that has been read, or -1.
        self.cats: list[int] = []

    def _call(self, function: str, *arguments: Any) -> int:
        return int(self._library[f"Vect_{function}"](self._map, *arguments))

    def _part(self, kind: int) -> Part:
        held = ctypes.cast(self._points, ctypes.POINTER(_Vertices)).contents
        axes = "xyz" if self._call("is_3d") else "xy"
        vertices = np.array([getattr(held, axis)[: held.n] for axis in axes], float).T
        return len(self.cats) - 1, kind, vertices

    def _bounds_an_area(self, number: int) -> bool:
        sides = ctypes.c_int(), ctypes.c_int()
        self._call("get_line_areas", number, *map(ctypes.byref, sides))
        # A negative side is an island in some area.
        areas = (
            n.value if n.value >= 0 else self._call("get_isle_area", -n.value) for n in sides
        )
        return any(area > 0 and self._call("get_area_centroid", area) for area in areas)

    def lines(self) -> Iterator[Part]:
        """The lines, and the boundaries that belong to no area."""
        while (kind := self._call("read_next_line", self._points, self._cats)) != _END:
            require(kind >= 0, f"Cannot read the vector map <{self._name}>")
            if kind == _BOUNDARY and self._has_topology:
                kind = 0 if self._bounds_an_area(self._call("get_next_line_id")) else _LINE
            if kind in (_LINE, _BOUNDARY):
                cat = ctypes.c_int(-1)
                self._library.Vect_cat_get(self._cats, 1, ctypes.byref(cat))
                self.cats.append(cat.value)
                yield self._part(LINE)

    def areas(self) -> Iterator[Part]:
        """The areas that have a centroid."""
        for area in range(1, 1 + (self._has_topology and self._call("get_num_areas"))):
            if self._call("area_alive", area) and self._call("get_area_centroid", area):
                self.cats.append(self._call("get_area_cat", area, 1))
                self._call("get_area_points", area, self._points)
                yield self._part(POLYGON)
                for isle in range(self._call("get_area_num_isles", area)):
                    number = self._call("get_area_isle", area, isle)
                    self._call("get_isle_points", number, self._points)
                    yield self._part(HOLE)


def _in_helper(link: Link, name: str, areas_only: bool) -> tuple[Geometries, Array]:
    opened = _OpenMap(name)
    parts = opened.areas() if areas_only else itertools.chain(opened.lines(), opened.areas())
    return Geometries.of(f"<{name}>", parts), np.array(opened.cats, np.int64)


def read_lines(name: str, frame: Frame, areas_only: bool = False) -> Lines:
    """The lines of a vector map, and the rings of its areas.

    With `areas_only`, the areas of one category are one feature, if each has a category.
    """
    require(clib.find("vector", name), f"Vector map <{name}> not found")
    with contextlib.closing(Helper([])) as helper:
        shapes, cats = helper.call(_in_helper, name, areas_only)
    numbers = None
    if areas_only and (cats > 0).all():
        cats, features = np.unique(cats, return_inverse=True)
        shapes = replace(shapes, features=features[shapes.features])
        numbers = cats
    column = functools.partial(_column, name, list(map(str, cats.tolist())))
    lines = shapes.lines(f"<{name}>", frame, column=column, numbers=numbers)
    require(areas_only or len(lines), f"<{name}> has no lines")
    return lines
