"""Lines through cell centres, out of the vertices of their cells in paged memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from thalweg.grid.d8 import col_step, row_step
from thalweg.native.kernel import inline, kernel
from thalweg.native.types import F64, I64, Array
from thalweg.store.cursor import Cursor, look
from thalweg.store.table import PagedTable

#: About how many vertices are handled at once.
_CHUNK = 2**18
#: Some lines: the rows and columns of their vertices, and where each line's start.
Drawn = tuple[Array, Array]


@inline
def vertex(positions: Any, codes: Any) -> Any:
    """Cells with their flow codes, in one word each. A sink counts as flowing east."""
    return positions << 3 | codes & 7


@kernel
def _read(
    cells: Cursor, width: int, cols: int, firsts: I64, counts: I64, lines: int, places: F64
) -> None:
    """Write the row and column of each vertex of some lines, from the first word of records."""
    end = 0
    for line in range(lines):
        for row in range(firsts[line], firsts[line] + counts[line]):
            word = look(cells, width * row)[0]
            places[end] = (word >> 3) // cols + 0.5
            places[end + 1] = (word >> 3) % cols + 0.5
            end += 2
            if counts[line] == 1:
                places[end] = places[end - 2] + row_step(word & 7) / 2
                places[end + 1] = places[end - 1] + col_step(word & 7) / 2
                end += 2


def draw(cells: PagedTable, cols: int, firsts: Array, counts: Array) -> Iterator[Drawn]:
    """For each first row of `cells`, the line through `counts` rows that start with a `vertex`.

    A line of one cell runs from its centre to where its water crosses its edge.
    """
    lengths = np.where(counts == 1, 2, counts)
    cuts = 1 + np.flatnonzero(np.diff(np.cumsum(lengths) // _CHUNK))
    chunks = (np.split(column, cuts) for column in (firsts, counts, lengths))
    for first, count, length in zip(*chunks, strict=True):
        offsets = np.r_[0, np.cumsum(length)]
        places = np.empty((offsets[-1], 2))
        _read(cells.cursor, cells.width, cols, first.copy(), count.copy(), len(first), places)
        yield places, offsets
