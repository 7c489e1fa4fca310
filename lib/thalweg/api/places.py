"""Points and lines, as the library takes them."""

import functools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from thalweg.api.layout import Layout
from thalweg.errors import ThalwegError, require
from thalweg.grid.frame import Frame, Lines, Points
from thalweg.grid.geometry import Geometry
from thalweg.jobs.options import listed
from thalweg.native.types import Array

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
        found = (self.points if axes == _INDICES else self.coordinates)(name, pairs)
        return found and replace(
            found, column=functools.partial(_texts, name, table, len(pairs))
        )

    def lines(self, name: str, given: Any) -> Lines | None:
        """Lines from lists of pairs of indices."""
        if given is None:
            return None
        require(np.iterable(given), f"{name} must be a list of lines")
        lines = [_pairs(f"Each line of {name}", line) for line in given]
        places = self._centres(np.concatenate([np.empty((0, 2)), *lines]))
        return Lines(places, np.cumsum([0, *map(len, lines)]), name)
