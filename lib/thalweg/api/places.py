"""Points, lines and polygons, as the library takes them."""

import functools
import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from thalweg.errors import ThalwegError, require
from thalweg.grid.frame import Frame, Lines, Points
from thalweg.grid.geometry import Geometry
from thalweg.jobs.options import Option, listed
from thalweg.metadata.layout import Layout
from thalweg.native.types import Array
from thalweg.transfer.geometries import LINE, POINT, POLYGON, Geometries, parts_of

_INDICES = "row", "column"
_AXES = _INDICES, ("east", "north"), ("x", "y")


def _pairs(name: str, given: Any, words: str = "row and column") -> Array:
    try:
        pairs = np.asarray(given, float)
    except (TypeError, ValueError):
        pairs = np.empty(1)
    require(pairs.shape[1:] == (2,) or not pairs.size, f"{name} must be pairs of {words}")
    return pairs.reshape(-1, 2)


def _texts(name: str, table: Any, count: int, column: str) -> list[str]:
    require(column in table, f"{name} has no column {column}, only {listed(table.keys())}")
    texts = ["" if value is None else str(value) for value in table[column]]
    require(len(texts) == count, f"The columns of {name} differ in length")
    return texts


def _is_shape(given: Any) -> bool:
    return isinstance(given, bytes) or hasattr(given, "geom_type")


def _is_table(given: Any) -> bool:
    """Whether it has columns by name; one of pandas's columns has keys too."""
    return hasattr(given, "keys") and getattr(given, "ndim", None) != 1


def _shapes_in(given: Any) -> list[Any] | None:
    """The shapes in a list or in a table's column "geometry"; None if it holds none."""
    if _is_table(given):
        given = given.get("geometry")
    elif isinstance(given, bytes) or isinstance(getattr(given, "geom_type", None), str):
        given = [given]
    is_numbers = getattr(getattr(given, "dtype", None), "kind", "O") in "biuf"
    if is_numbers or not isinstance(given, Collection):
        return None
    return list(given) if any(map(_is_shape, given)) else None


def is_raster(option: Option[Any], given: Any, grid: tuple[int, ...]) -> bool:
    """Whether an option of two kinds was given a raster, on a grid of the shape `grid`."""
    if hasattr(given, "keys") or _shapes_in(given) is not None:
        return False
    try:
        shape = tuple(given.shape) if hasattr(given, "shape") else np.shape(given)
    except ValueError:  # Lines differ in length.
        return False
    may_be_pairs = len(shape) == 2 + (option.also == "lines") and shape[-1] == 2
    fits = math.prod(shape) == math.prod(grid) and set(shape) - {1} == set(grid) - {1}
    return len(shape) >= 2 and (not may_be_pairs or (fits and option.kind == "raster"))


@dataclass(frozen=True)
class Locator:
    """The grid of a call. Distances from indices are in the unit of `size`."""

    frame: Frame
    layout: Layout
    size: Geometry

    def _centres(self, pairs: Array) -> Array:
        return np.column_stack(self.layout.cell(*pairs.T)) + 0.5

    def points(self, name: str, given: Any) -> Points | None:
        """Points from pairs of indices, or from a table such as a dict of columns."""
        if hasattr(given, "keys"):
            return self._table(name, given)
        if given is None:
            return None
        pairs = _pairs(name, given)
        return Points(
            self._centres(pairs),
            lambda i: "row {:.12g}, column {:.12g}".format(*pairs[i]),
            (self.size.dx, self.size.dy),
        )

    def coordinates(self, name: str, given: Any) -> Points | None:
        """Points from pairs of east and north."""
        return (
            None
            if given is None
            else Points.at(self.frame, *_pairs(name, given, "east and north").T)
        )

    def _table(self, name: str, table: Any) -> Points | None:
        axes = next((pair for pair in _AXES if all(key in table for key in pair)), None)
        if axes is None:
            raise ThalwegError(f"{name} needs the columns row and column, or east and north")
        require(
            len({len(table[key]) for key in axes}) == 1,
            f"The columns of {name} differ in length",
        )
        pairs = np.column_stack([table[key] for key in axes])
        points = (self.points if axes == _INDICES else self.coordinates)(name, pairs)
        return points and replace(
            points, column=functools.partial(_texts, name, table, len(pairs))
        )

    def _features(self, name: str, given: Any, shapes: list[Any]) -> tuple[Geometries, Lines]:
        """From shapely's shapes or well-known binary, in the input's coordinates."""
        require(
            all(shape is None or _is_shape(shape) for shape in shapes),
            f"{name} must hold either shapes or pairs of row and column, not both",
        )
        geometries = Geometries.of(name, parts_of(name, (getattr(s, "wkb", s) for s in shapes)))
        column = (
            functools.partial(_texts, name, given, len(shapes)) if _is_table(given) else None
        )
        return geometries, geometries.lines(name, self.frame, column=column)

    def outlets(self, name: str, given: Any) -> Points | Lines | None:
        """Like `points`, or from shapes; a table's own coordinates come before its shapes."""
        has_axes = hasattr(given, "keys") and any(
            all(k in given for k in pair) for pair in _AXES
        )
        if has_axes or (shapes := _shapes_in(given)) is None:
            return self.points(name, given)
        geometries, rings = self._features(name, given, shapes)
        if (geometries.kinds == POLYGON).any():
            geometries.refuse(name, "either points or polygons", POINT, LINE)
            return rings
        is_one_each = geometries.kinds.size == len(shapes) and (geometries.kinds == POINT).all()
        require(is_one_each, f"{name} must hold single points, or polygons")
        assert rings.rows is not None
        return Points.at(self.frame, geometries.x, geometries.y, column=rings.rows.column)

    def lines(self, name: str, given: Any) -> Lines | None:
        """Lines from lists of pairs of indices, or lines and polygons from shapes."""
        if given is None:
            return None
        if (shapes := _shapes_in(given)) is not None:
            geometries, lines = self._features(name, given, shapes)
            geometries.refuse(name, "lines or polygons", POINT)
            return lines
        require(np.iterable(given), f"{name} must be a list of lines")
        pairs = [_pairs(f"Each line of {name}", line) for line in given]
        places = self._centres(np.concatenate([np.empty((0, 2)), *pairs]))
        return Lines(places, np.cumsum([0, *map(len, pairs)]), name)

    def open(self, name: str, option: Option[Any], given: Any) -> Points | Lines | None:
        """What a job takes for an option that was given no raster."""
        if option.kind == "coordinates":
            return self.coordinates(name, given)
        if "lines" in (option.kind, option.also):
            return self.lines(name, given)
        return (self.outlets if option.also else self.points)(name, given)
