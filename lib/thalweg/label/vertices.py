"""Lines through cell centres, out of the vertices of their cells in paged memory."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from thalweg.grid.d8 import COL_STEP, ROW_STEP
from thalweg.native.kernel import inline
from thalweg.native.types import Array
from thalweg.store.table import PagedTable

#: About how many vertices are handled at once.
_CHUNK = 2**17
#: Some lines: the rows and columns of their vertices, and where each line's start.
Drawn = tuple[Array, Array]
_HALF_STEPS = np.column_stack([ROW_STEP, COL_STEP]) / 2


@inline
def vertex(positions: Any, codes: Any) -> Any:
    """Cells with their flow codes, in one word each. A sink counts as flowing east."""
    return positions << 3 | codes & 7


def draw(cells: PagedTable, cols: int, firsts: Array, counts: Array) -> Iterator[Drawn]:
    """For each first row of `cells`, the line through the `vertex` of `counts` rows.

    A line of one cell runs from its centre to where its water crosses its edge.
    """
    lengths = np.where(counts == 1, 2, counts)
    cuts = 1 + np.flatnonzero(np.diff(np.cumsum(lengths) // _CHUNK))
    for first, count, length in zip(
        *(np.split(a, cuts) for a in (firsts, counts, lengths)), strict=True
    ):
        offsets = np.r_[0, np.cumsum(length)]
        ranks = np.arange(offsets[-1]) - offsets[:-1].repeat(length)
        rows = first.repeat(length) + np.minimum(ranks, count.repeat(length) - 1)
        words = cells.get(rows, ["vertex"])["vertex"]
        places = np.column_stack(np.divmod(words >> 3, cols)) + 0.5
        edges = offsets[1:][count == 1] - 1
        places[edges] += _HALF_STEPS[words[edges] & 7]
        yield places, offsets
