"""From a map of labels to polygons in the order of their labels, out of core.

The corners are sorted by sampling: the first labels of the runs' pages divide all labels
into ranges of about equal size, and one task gathers, sorts and joins each range.
"""

import functools
import itertools
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from thalweg.grid.block import Dims
from thalweg.grid.formats import NULL_INT
from thalweg.grid.tiling import Tiling
from thalweg.label.outlines.corners import (
    FORM_BITS,
    LABEL_SHIFT,
    MOST_TILES,
    TILE_SHIFT,
    Lister,
    list_inner,
    list_outer,
    nesting_of,
)
from thalweg.label.outlines.rings import Packing, Polygons, join
from thalweg.native.kernel import kernel
from thalweg.native.types import I64, Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Notes, Values
from thalweg.store.values import typed

#: The most corners in a run, in a page, and in a range unless one label has more.
_RUN, _PAGE, _RANGE = 2**22, 2**12, 2**17
#: Bytes for each corner of a thread's range, its results that wait included.
_RANGE_BYTES = 128
#: The part of the cache that sorting borrows.
_SHARE = 0.2
#: The bits that a key may use.
_KEY_BITS = 63


@kernel
def _make_keys(
    dims: Dims, packing: Packing, least: int, count: int, groups: I64, sizes: I64, corners: I64
) -> None:
    """Replace listed corners by keys, whose labels count from `least`.

    They come in `count` pieces, each from the group of tiles that starts at its `groups`.
    """
    start, tile, top, left = 0, -1, 0, 0
    for piece in range(count):
        for i in range(start, start + sizes[piece]):
            corner = corners[i]
            if groups[piece] + (corner >> TILE_SHIFT & MOST_TILES - 1) != tile:
                tile = groups[piece] + (corner >> TILE_SHIFT & MOST_TILES - 1)
                top, left = tile // dims.across * dims.h, tile % dims.across * dims.w
            cell = corner >> FORM_BITS & 0xFFFF
            row = cell // dims.stride
            key = ((corner >> LABEL_SHIFT) - least) << packing.row_bits | top + row
            key = key << packing.col_bits | left + cell - row * dims.stride
            corners[i] = key << FORM_BITS | corner & (1 << FORM_BITS) - 1
        start += sizes[piece]


def _packing(tiling: Tiling) -> Packing:
    return Packing(tiling.rows.bit_length(), tiling.cols.bit_length())


def _trace(tiling: Tiling, pages: Notes, index: Array, labels: tuple[int, int]) -> Polygons:
    """The polygons of a range of labels."""
    (least, end), packing = labels, _packing(tiling)
    numbers, groups = index[(index[:, 3] >= least) & (index[:, 2] < end), :2].T.copy()
    bounds = np.array([(least << LABEL_SHIFT) - 1, (end << LABEL_SHIFT) - 1])
    pieces = []
    for page in map(pages.get, numbers.tolist()):
        start, stop = page.searchsorted(bounds, "right").tolist()
        # A view of a part would keep the whole page in memory.
        pieces.append(page if stop - start == len(page) else page[start:stop].copy())
    sizes = np.fromiter(map(len, pieces), np.int64)
    keys = np.concatenate([np.empty(0, np.int64), *pieces])
    pieces.clear()
    _make_keys(tiling.dims, packing, least, len(sizes), groups, sizes, keys)
    keys.sort()
    found = join(keys, packing)
    return found._replace(labels=found.labels + least)


@dataclass(frozen=True)
class Outlines:
    """The stored corners of a map's labels, which can be traced any number of times."""

    work: Work
    pages: Notes
    #: What `Lister` tells of each page, and the most corners in one.
    index: Array
    page: int

    @classmethod
    def of(cls, work: Work, labels: Values, parents: Array | None = None) -> "Outlines":
        """List the corners. A label also covers its children; a negative one is none."""
        tiles, nesting = work.tiling.tiles, nesting_of(parents)
        with work.phase("outline", "Finding outlines...", passes=2):
            layer, pages = work.layer(np.int32, NULL_INT, halo=True), work.notes(np.int64)
            run = max(16, min(_RUN, work.share(_SHARE) // (8 * work.threads)))
            page, index = min(_PAGE, run // 8), list[Array]()
            step = min(MOST_TILES, -(-len(tiles) // (4 * work.tasks_at_once)))
            groups = [tiles[start : start + step] for start in tiles[::step]]
            with work.store.lend(8 * run * work.threads + 8 * nesting.size):
                for function, given in (
                    (list_inner, typed(work.tiling, labels, np.int32)),
                    (list_outer, layer.rims),
                ):
                    index += work.map(
                        Lister(function, given, layer, nesting, pages, run, page),
                        groups,
                        batch=1,
                    )
            layer.drop()
        return cls(work, pages, np.concatenate(index), page)

    def _ranges(self, corners: int) -> list[tuple[int, int]]:
        """Ranges of labels that have about so many corners, and whose keys do not overflow."""
        if not len(self.index):
            return []
        samples, end = np.sort(self.index[:, 2]), int(self.index[:, 3].max()) + 1
        widest = min(end, 1 << _KEY_BITS - _packing(self.work.tiling).label_shift)
        cuts = {*samples[:: max(1, corners // self.page)].tolist(), end}
        return list(itertools.pairwise(sorted(cuts.union(range(samples[0], end, widest)))))

    def polygons(self) -> Generator[Polygons, None, None]:
        """All polygons, in chunks that are not empty and that do not divide a label."""
        work, per_corner = self.work, _RANGE_BYTES * self.work.threads
        corners = min(_RANGE, work.share(_SHARE) // per_corner)
        trace = functools.partial(_trace, work.tiling, self.pages, self.index)
        with work.store.lend(corners * per_corner):
            for found in work.map(trace, self._ranges(corners), batch=1):
                if len(found.labels):
                    yield found
