"""Listing the corners of each label's cells, in sorted runs.

A *corner* has one arm along its row and one along its column, which enclose a quadrant. It
is convex if that quadrant alone has the label, and concave if it alone has not. Where two
cells of a label touch diagonally, a *pinch*, there are two convex corners. Where an outline
runs straight past the corner of two neighbours, it gets a *straight* corner, so that neighbours
share all their vertices. Labels that nest overlap anyway, and get none.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from thalweg.grid.block import Dims
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, copy, wide
from thalweg.native.types import I32, I64, Array
from thalweg.store.layer import I32Layer, Layer, Notes
from thalweg.store.tile import Tile, blank_block, keep_block, values_of
from thalweg.store.values import I32Values

#: The bits of a corner's form. Of a pinch, the corner with its arm to the west sorts first.
#: A straight corner has `SOUTH` if it lies along a column.
CONCAVE, SOUTH, EAST, STRAIGHT, FORM_BITS = 1, 2, 4, 8, 4
#: Above its form, a listed corner has its place in a block, its tile in a group, its label.
TILE_SHIFT, LABEL_SHIFT = FORM_BITS + 16, 32
MOST_TILES = 1 << (LABEL_SHIFT - TILE_SHIFT)


class Nesting(NamedTuple):
    """Which labels cover others. Those from `size` on have no parent."""

    size: int
    parents: I32
    #: The number of each label's ancestors.
    depths: I32


@kernel
def _measure_depths(nesting: Nesting) -> int:
    """Replace depths of -1; false if some label is its own ancestor."""
    parents, depths = nesting.parents, nesting.depths
    for first in range(1, nesting.size):
        top, steps = first, 0
        while depths[top] < 0 and parents[top] != 0:
            top, steps = parents[top], steps + 1
            if steps > nesting.size:
                return 0
        label, base = first, max(0, depths[top])
        for step in range(steps, -1, -1):
            depths[label] = base + step
            label = parents[label]
    return 1


def nesting_of(parents: Array | None) -> Nesting:
    """The nesting in which ``parents[label]``, unless it is 0, covers each label."""
    above = np.zeros(1, np.int32) if parents is None else np.array(parents, np.int32)
    above[:1] = 0
    assert 0 <= above.min(initial=0) <= above.max(initial=0) < max(1, len(above))
    nesting = Nesting(len(above), above, np.full(len(above), -1, np.int32))
    nesting.depths[:1] = 0
    is_forest = parents is None or _measure_depths(nesting)
    assert is_forest, "a label is its own ancestor"
    return nesting


@inline
def _depth(nesting: Nesting, label: int) -> int:
    if label < 0:
        return -1
    return nesting.depths[label] if label < nesting.size else 0


@inline
def _list_vertex(
    nesting: Nesting, around: tuple[int, int, int, int], place: int, out: I64, count: int
) -> int:
    """Add the corners between four cells, going up from the deepest label until all agree."""
    nw, sw, ne, se = around
    if nesting.size <= 1:
        for a, b, c, d, form in (
            (nw, ne, sw, se, STRAIGHT),
            (sw, se, nw, ne, STRAIGHT),
            (nw, sw, ne, se, STRAIGHT | SOUTH),
            (ne, se, nw, sw, STRAIGHT | SOUTH),
        ):
            if a == b and a >= 0 and a != c and a != d and c != d:
                out[count] = a << LABEL_SHIFT | place | form
                count += 1
    while not ((nw == ne and sw == se) or (nw == sw and ne == se)):
        label, depth = nw, _depth(nesting, nw)
        for other in (sw, ne, se):
            if _depth(nesting, other) > depth:
                label, depth = other, _depth(nesting, other)
        if depth < 0:
            break
        parent = wide(nesting.parents[label]) if depth else -1
        # Twice a quadrant's bit number is the form of its convex corner.
        mask = 0
        if nw == label:
            nw, mask = parent, mask | 1
        if sw == label:
            sw, mask = parent, mask | 2
        if ne == label:
            ne, mask = parent, mask | 4
        if se == label:
            se, mask = parent, mask | 8
        for quadrant in range(4):
            bit = 1 << quadrant
            convex = mask & bit != 0 and mask & ~(bit | 8 >> quadrant) == 0
            if convex or mask == 15 - bit:
                out[count] = label << LABEL_SHIFT | place | 2 * quadrant | (0 if convex else 1)
                count += 1
    return count


class _Scan(NamedTuple):
    """The vertices of a tile, each of which is named by the cell to its north-west."""

    rows: int
    cols: int
    #: The tile's number in its group.
    tile: int


@kernel
def _list_corners(
    dims: Dims, labels: I32, scan: _Scan, nesting: Nesting, start: int, out: I64, room: int
) -> tuple[int, int]:
    """List corners from the vertex `start` until there are over `room`.

    Returns their number, and the vertex at which to go on or -1.
    """
    count, stride = 0, dims.stride
    for row in range(start // stride, scan.rows):
        for cell in range(max(start, row * stride), row * stride + scan.cols):
            nw, ne = wide(labels[cell]), wide(labels[cell + 1])
            sw, se = wide(labels[cell + stride]), wide(labels[cell + stride + 1])
            if ((nw != ne) | (sw != se)) & ((nw != sw) | (ne != se)):
                if count > room:
                    return count, cell
                place = scan.tile << TILE_SHIFT | cell << FORM_BITS
                count = _list_vertex(nesting, (nw, sw, ne, se), place, out, count)
    return count, -1


@kernel
def keep_labels(tile: Tile, labels: I32Values, layer: I32Layer) -> None:
    """Store a tile's labels, with none beyond the region."""
    given, kept = values_of(tile, labels), blank_block(tile, layer)
    for row in range(tile.rows):
        first = tile.dims.first + row * tile.dims.stride
        copy(at(given, first), at(kept, first), tile.cols)
    keep_block(tile, layer, kept)


@dataclass(frozen=True)
class Lister:
    """Stores the corners of groups of tiles as sorted runs, cut into pages."""

    labels: Layer
    nesting: Nesting
    pages: Notes
    #: About how many corners a run has, and at most how many a page has.
    run: int
    page: int

    def _runs(self, tiles: range) -> Iterator[Array]:
        tiling = self.labels.tiling
        # One vertex can be a corner of every ancestor of its four cells.
        spare = 4 * (int(self.nesting.depths.max(initial=0)) + 1)
        found, count = np.empty(self.run + spare, np.int64), 0
        for tile in tiles:
            band, place = divmod(tile, tiling.across)
            rows = tiling.height + (band == tiling.down - 1)
            scan = _Scan(rows, tiling.width + (place == tiling.across - 1), tile - tiles[0])
            block, start = self.labels.padded(tile), 0
            while start >= 0:
                more, start = _list_corners(
                    tiling.dims,
                    block,
                    scan,
                    self.nesting,
                    start,
                    found[count:],
                    self.run - count,
                )
                count += more
                if count > self.run:
                    yield found[:count]
                    count = 0
        yield found[:count]

    def __call__(self, tiles: range) -> Array:
        """For each page: its number, its group's first tile, its first and last labels."""
        index: list[tuple[int, int, int, int]] = []
        for run in self._runs(tiles):
            run.sort()
            for start in range(0, len(run), self.page):
                page, number = (
                    run[start : start + self.page].copy(),
                    tiles[0] << 32 | len(index),
                )
                self.pages.put(number, page)
                index.append(
                    (number, tiles[0], page[0] >> LABEL_SHIFT, page[-1] >> LABEL_SHIFT)
                )
        return np.array(index, np.int64).reshape(-1, 4)
