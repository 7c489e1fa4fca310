"""From a map of labels to polygons in the order of their labels, out of core.

The corners of all outlines are listed in sorted `runs`, which are cut into pages. They are
then sorted by sampling: the first labels of the pages divide all labels into ranges of about
equal size, and one task gathers, sorts and joins each range; see `rings`.

Before: The labels are 32-bit integers, and negative where there is none.
After: The polygons come in chunks, by ascending label, and no label is in two chunks.
Cost: The map is read once, and each corner is sorted twice. All corners of one label must fit
    in memory.
"""

import functools
import itertools
from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from thalweg.grid.block import Dims
from thalweg.grid.formats import NULL_INT
from thalweg.grid.tiling import Tiling
from thalweg.label.outlines.corners import FORM_BITS, LABEL_SHIFT, nesting_of
from thalweg.label.outlines.rings import Packing, Polygons, join, label_shift
from thalweg.label.outlines.runs import MOST_TILES, TILE_SHIFT, Lister, list_inner, list_outer
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at
from thalweg.native.sort import last_not_above
from thalweg.native.types import I64, Array
from thalweg.schedule.work import Work
from thalweg.store.layer import I64Notes, Notes, Values
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, find, length, let_go
from thalweg.store.values import typed

#: The most corners in a run, in a page, and in a range unless one label has more.
_RUN, _PAGE, _RANGE = 2**22, 2**12, 2**18
#: Bytes for each corner of a thread's range, its results that wait included.
_RANGE_BYTES = 128
#: The part of the cache that sorting borrows.
_SHARE = 0.2
#: The groups of tiles for each thread, which are many so that all end at about the same time.
_GROUPS = 16
#: The bits that a key may use.
_KEY_BITS = 63


class _Range(NamedTuple):
    """Some labels, and so many `pages` that may have their corners."""

    least: int
    end: int
    pages: int
    #: Each page's number, and the first tile of the group that it is from.
    numbers: I64
    groups: I64


@inline
def _make_keys(
    dims: Dims, packing: Packing, least: int, group: int, corners: I64, count: int, keys: I64
) -> None:
    """Turn corners of a group of tiles into keys, whose labels count from `least`."""
    tile = top = left = -1
    for i in range(count):
        corner = corners[i]
        if group + (corner >> TILE_SHIFT & MOST_TILES - 1) != tile:
            tile = group + (corner >> TILE_SHIFT & MOST_TILES - 1)
            top, left = tile // dims.across * dims.h, tile % dims.across * dims.w
        cell = corner >> FORM_BITS & 0xFFFF
        row = cell // dims.stride
        key = ((corner >> LABEL_SHIFT) - least) << packing.row_bits | top + row
        key = key << packing.col_bits | left + cell - row * dims.stride
        keys[i] = key << FORM_BITS | corner & (1 << FORM_BITS) - 1


@inline
def _corners_below(page: I64, label: int) -> int:
    """How many of a page's corners have lower labels."""
    greatest = label - 1 << LABEL_SHIFT | (1 << LABEL_SHIFT) - 1
    last = last_not_above(page, length(page), greatest)
    return last + (page[last] >> LABEL_SHIFT < label)


@kernel
def _gather(tile: Tile, pages: I64Notes, packing: Packing, labels: _Range, keys: I64) -> int:
    """List the keys of some labels' corners, and count them."""
    total = 0
    for i in range(labels.pages):
        page = find(tile, pages, labels.numbers[i], False)
        start = _corners_below(page, labels.least)
        count = _corners_below(page, labels.end) - start
        group = labels.groups[i]
        corners = at(page, start)
        _make_keys(tile.dims, packing, labels.least, group, corners, count, at(keys, total))
        total += count
        let_go(tile, page)
    return total


def _trace(
    tiling: Tiling, pages: Notes, index: Array, page: int, labels: tuple[int, int]
) -> Polygons:
    """The polygons of a range of labels. A page has at most `page` corners."""
    least, end = labels
    packing = Packing.of(tiling)
    numbers, groups = index[(index[:, 3] >= least) & (index[:, 2] < end), :2].T.copy()
    keys = np.empty(numbers.size * page, np.int64)
    wanted = _Range(least, end, numbers.size, numbers, groups)
    keys = keys[: Task(tiling, _gather, pages, packing, wanted, keys)(0)]
    keys.sort()
    polygons = join(keys, packing)
    return polygons._replace(labels=polygons.labels + least)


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
        tiles = work.tiling.tiles
        nesting = nesting_of(parents)
        with work.phase("outline", "Finding outlines..."):
            layer = work.layer(np.int32, NULL_INT, halo=True)
            pages = work.notes(np.int64)
            run = max(16, min(_RUN, work.share(_SHARE) // (8 * work.threads)))
            page = min(_PAGE, run // 8)
            index = list[Array]()
            step = min(MOST_TILES, -(-len(tiles) // (_GROUPS * work.tasks_at_once)))
            groups = [tiles[start : start + step] for start in tiles[::step]]
            with work.store.lend(8 * run * work.threads + 8 * nesting.size):
                blocks = typed(work.tiling, labels, np.int32)
                for function, source in ((list_inner, blocks), (list_outer, layer.rims)):
                    lister = Lister(function, source, layer, nesting, pages, run, page)
                    index += work.gather(lister, groups, batch=1)
        return cls(work, pages, np.concatenate(index), page)

    def _ranges(self, corners: int) -> list[tuple[int, int]]:
        """Ranges of labels that have about so many corners, and whose keys do not overflow."""
        if not len(self.index):
            return []
        samples = np.sort(self.index[:, 2])
        end = int(self.index[:, 3].max()) + 1
        widest = min(end, 1 << _KEY_BITS - label_shift(Packing.of(self.work.tiling)))
        cuts = {*samples[:: max(1, corners // self.page)].tolist(), end}
        return list(itertools.pairwise(sorted(cuts.union(range(samples[0], end, widest)))))

    def polygons(self) -> Generator[Polygons, None, None]:
        """All polygons, in chunks that are not empty and that do not divide a label."""
        work = self.work
        per_corner = _RANGE_BYTES * work.threads
        corners = min(_RANGE, work.share(_SHARE) // per_corner)
        trace = functools.partial(_trace, work.tiling, self.pages, self.index, self.page)
        with work.store.lend(corners * per_corner):
            for chunk in work.map(trace, self._ranges(corners), batch=1):
                if len(chunk.labels):
                    yield chunk
