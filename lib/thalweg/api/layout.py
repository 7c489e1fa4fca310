"""How an array's indices lie on a north-up grid, and that grid's place and cell size."""

import math
import numbers
from dataclasses import dataclass, replace
from typing import Any

from thalweg.api import labels
from thalweg.errors import ThalwegError, require
from thalweg.grid import crs
from thalweg.grid.frame import Frame
from thalweg.grid.geometry import Geometry
from thalweg.native.types import Array


@dataclass(frozen=True)
class Layout:
    """An array's two dimensions that count; any others have one element."""

    shape: tuple[int, ...]
    row_axis: int
    col_axis: int
    south_first: bool = False
    east_first: bool = False
    #: The coordinates that this was found from; None for a plain array.
    axes: tuple[labels.Axis, labels.Axis] | None = None

    @classmethod
    def of(cls, array: Any, name: str, like: "Layout | None" = None) -> "Layout":
        """The layout of an array. One that has no coordinates lies as `like` does."""
        shape = tuple(array.shape)
        if found := labels.axes(array):
            y, x = found
            layout = cls(shape, y.number, x.number, y.step > 0, x.step < 0, found)
        else:
            last = len(shape) - 2, len(shape) - 1
            layout = cls(shape, *last)
            if like is not None:
                turned = last[::-1] if like.transposed else last
                layout = cls(shape, *turned, like.south_first, like.east_first)
        fits = len(shape) >= 2 and 0 < math.prod(shape) == math.prod(layout.grid)
        require(fits, f"{name} must have rows and columns, not shape {shape}")
        return layout

    @property
    def grid(self) -> tuple[int, int]:
        """The rows and columns of the north-up grid."""
        return self.shape[self.row_axis], self.shape[self.col_axis]

    @property
    def transposed(self) -> bool:
        """Whether x comes before y."""
        return self.col_axis < self.row_axis

    @property
    def flat_shape(self) -> tuple[int, ...]:
        """The array's shape without the dimensions that do not count."""
        return self.grid[::-1] if self.transposed else self.grid

    def bare(self) -> "Layout":
        """The same without coordinates, which is small enough for every task."""
        return replace(self, axes=None)

    def mirrored(self, rows: slice, cols: slice) -> tuple[slice, slice]:
        """A window of the grid as one of the array's y and x, or the other way round."""
        height, width = self.grid
        return (
            slice(height - rows.stop, height - rows.start) if self.south_first else rows,
            slice(width - cols.stop, width - cols.start) if self.east_first else cols,
        )

    def key(self, rows: slice, cols: slice) -> tuple[Any, ...]:
        """The index into the array of a window of the grid."""
        key: list[Any] = [0] * len(self.shape)
        key[self.row_axis], key[self.col_axis] = self.mirrored(rows, cols)
        return tuple(key)

    def _flipped(self, part: Array) -> Array:
        return part[:: 1 - 2 * self.south_first, :: 1 - 2 * self.east_first]

    def to_grid(self, part: Array) -> Array:
        """What `key` selects, north up."""
        return self._flipped(part.T if self.transposed else part)

    def from_grid(self, part: Array) -> Array:
        """The inverse of `to_grid`."""
        return self._flipped(part).T if self.transposed else self._flipped(part)

    def _mirrored_cell(self, row: Any, col: Any) -> tuple[Any, Any]:
        return (
            self.grid[0] - 1 - row if self.south_first else row,
            self.grid[1] - 1 - col if self.east_first else col,
        )

    def indices(self, row: Any, col: Any) -> tuple[Any, Any]:
        """The two indices into the array of a cell of the grid, or of arrays of cells."""
        y, x = self._mirrored_cell(row, col)
        return (x, y) if self.transposed else (y, x)

    def cell(self, first: Any, second: Any) -> tuple[Any, Any]:
        """The inverse of `indices`."""
        return self._mirrored_cell(*((second, first) if self.transposed else (first, second)))

    def check_matches(self, name: str, other: "Layout", other_name: str) -> None:
        """Refuse an array that is not on the grid of another."""
        require(
            self.grid == other.grid,
            f"{name} has shape {self.shape}, {other_name} {other.shape}",
        )
        for mine, theirs in zip(self.axes or (), other.axes or (), strict=False):
            ends = [f(mine.values) - f(theirs.values) for f in (min, max)]
            if mine.degrees:
                ends = [(end + 180) % 360 - 180 for end in ends]
            allowed = abs(theirs.step) / 2 + mine.rounding + theirs.rounding
            require(
                max(map(abs, ends)) <= allowed,
                f"{name} has other coordinates than {other_name}; put both on one grid",
            )


def as_geometry(given: Any) -> Geometry | None:
    """A user's geometry, which may also be a cell's side, or its width and height."""
    if given is None or isinstance(given, Geometry):
        return given
    try:
        sizes: Any = (given, given) if isinstance(given, numbers.Real) else given
        return Geometry(sizes[0], sizes[1], *sizes[2:])
    except (TypeError, LookupError):
        raise ThalwegError(f"geometry must be a thalweg.Geometry, not {given!r}") from None


def frame_of(array: Any, layout: Layout, geometry: Geometry | None) -> tuple[Frame, str | None]:
    """Where an array lies, and why its cell size is in doubt if it is.

    A `geometry` overrides what the array says. One with no coordinates has its west
    edge at 0, and its south edge too unless it has a latitude.
    """
    rows, cols = layout.grid
    if layout.axes is None:
        size = geometry or Geometry()
        return Frame(
            rows, cols, size, 0.0, rows * size.dy if size.north is None else size.north
        ), None
    y, x = layout.axes
    mapping = labels.mapping(array)
    # A single row or column has no spacing of its own.
    transform = [float(n) for n in str(mapping.get("GeoTransform", "0 " * 6)).split()]
    dx = abs(x.step or transform[1] or y.step or 1)
    dy = abs(y.step or transform[5] or dx)
    west, north = x.values.min() - dx / 2, y.values.max() + dy / 2
    if geometry is not None:
        return Frame(rows, cols, geometry, west, north), None
    doubt = None if x.is_even and y.is_even else "are not evenly spaced"
    if wkt := mapping.get("crs_wkt") or mapping.get("spatial_ref"):
        size = crs.geometry_of(wkt, dx, dy, north)
        size = replace(size, meters=x.meters) if x.meters == 1000 else size
        return Frame(rows, cols, size, west, north, crs.unprojection(wkt)), doubt
    size = Geometry(dx, dy, north) if y.degrees else Geometry(dx, dy, meters=x.meters)
    return Frame(rows, cols, size, west, north), doubt
