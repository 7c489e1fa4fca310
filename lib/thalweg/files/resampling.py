"""Reading a tile at the centres of another grid's cells, by bilinear interpolation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from thalweg.native.types import Array
from thalweg.store.recut import Window


@dataclass(frozen=True)
class Sampling:
    """Along one axis: the tile's index at the grid's first centre, its step, and its cells."""

    start: float
    step: float
    size: int

    def around(self, part: slice) -> tuple[Array, Array, Array]:
        """For some centres: the cell before, the cell after, and the weight of the second."""
        places = self.start + self.step * np.arange(part.start, part.stop)
        places = np.clip(places, 0, self.size - 1)
        # A centre that coincides with the tile's own takes its value exactly.
        places = np.where(abs(places - np.rint(places)) < 1e-6, np.rint(places), places)
        before = np.floor(places).astype(np.intp)
        return before, np.ceil(places).astype(np.intp), places - before


def _blend(values: Array, before: Array, after: Array, weights: Array) -> Array:
    """Between rows. Beside NULL, the nearer of the two counts alone."""
    first = values[before]
    second = values[after]
    weights = weights[:, None]
    blended = first + (second - first) * weights
    return np.where(np.isnan(blended), np.where(weights <= 0.5, first, second), blended)


def resampled(
    read: Callable[[Window], Array], down: Sampling, across: Sampling, window: Window
) -> Array:
    """A window of the grid; `read` gives one of the tile, as floats with NaN for NULL."""
    above, below, row_weights = down.around(window[0])
    left, right, col_weights = across.around(window[1])
    rows = slice(int(above[0]), int(below[-1]) + 1)
    cols = slice(int(left[0]), int(right[-1]) + 1)
    values = read((rows, cols))
    values = _blend(values, above - above[0], below - above[0], row_weights)
    return _blend(values.T, left - left[0], right - left[0], col_weights).T
