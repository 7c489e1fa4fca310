"""Lines through cell centres, out of the positions of their cells in paged memory."""

from collections.abc import Iterator

import numpy as np

from thalweg.native.types import Array
from thalweg.store.table import PagedTable

#: About how many vertices are handled at once.
_CHUNK = 2**17
#: Some lines: the rows and columns of their vertices, and where each line's start.
Drawn = tuple[Array, Array]


def draw(cells: PagedTable, cols: int, firsts: Array, counts: Array) -> Iterator[Drawn]:
    """For each first row of `cells`, the line through the `position` of `counts` rows.

    A line of one cell has its centre twice, as a line needs two vertices.
    """
    lengths = np.where(counts == 1, 2, counts)
    cuts = 1 + np.flatnonzero(np.diff(np.cumsum(lengths) // _CHUNK))
    for first, count, length in zip(
        *(np.split(a, cuts) for a in (firsts, counts, lengths)), strict=True
    ):
        offsets = np.r_[0, np.cumsum(length)]
        ranks = np.arange(offsets[-1]) - offsets[:-1].repeat(length)
        rows = first.repeat(length) + np.minimum(ranks, count.repeat(length) - 1)
        positions = cells.get(rows, ["position"])["position"]
        yield np.column_stack(np.divmod(positions, cols)) + 0.5, offsets
