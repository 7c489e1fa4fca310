"""How an array's indices lie on a north-up grid."""

import math
from dataclasses import dataclass, replace
from typing import Any

from thalweg.errors import require
from thalweg.metadata.axes import Axis, axes
from thalweg.metadata.variables import Variable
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
    axes: tuple[Axis, Axis] | None = None

    @classmethod
    def of(cls, variable: Variable, name: str, like: "Layout | None" = None) -> "Layout":
        """The layout of an array. One that has no coordinates lies as `like` does."""
        shape = variable.shape
        if both_axes := axes(variable):
            y, x = both_axes
            layout = cls(shape, y.number, x.number, y.step > 0, x.step < 0, both_axes)
        else:
            last = len(shape) - 2, len(shape) - 1
            layout = cls(shape, *last)
            if like is not None:
                turned = last[::-1] if like.transposed else last
                layout = cls(shape, *turned, like.south_first, like.east_first)
        fits = len(shape) >= 2 and 0 < math.prod(shape) == math.prod(layout.grid)
        require(fits, f"{name} must have rows and columns, not shape {shape}")
        return layout

    @classmethod
    def of_plane(
        cls, variable: Variable, name: str, like: "Layout | None" = None
    ) -> "tuple[Layout, dict[int, int]]":
        """The layout of one of the maps in an array, and the sizes of its other dimensions."""
        both_axes = axes(variable)
        count = len(variable.shape)
        plane = [axis.number for axis in both_axes] if both_axes else [count - 2, count - 1]
        others = {axis: size for axis, size in enumerate(variable.shape) if axis not in plane}
        shape = tuple(1 if axis in others else size for axis, size in enumerate(variable.shape))
        return cls.of(replace(variable, shape=shape), name, like), others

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
        """What `key` selects, north up. A third axis stays last."""
        return self._flipped(part.swapaxes(0, 1) if self.transposed else part)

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
