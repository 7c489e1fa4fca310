"""The watersheds of a flood's outlets, and the divides between them.

Algorithm 5 of Barnes, Lehman and Mulla (2014) numbers an outlet when it leaves the
queue, and hands the label on as it floods. So a label is the outlet's rank by height
and position, inherited along the directions of Algorithm 2.
"""

import functools
from collections.abc import Iterable, Iterator

import numpy as np

from thalweg.accumulate.forest import inherit
from thalweg.flood.ordered.rules import IMPROVED, Keys
from thalweg.flood.ordered.terrain import Terrain
from thalweg.grid.d8 import neighbourhoods, step
from thalweg.grid.formats import NULL_INT
from thalweg.grid.tiling import Tiling
from thalweg.label.limit import check_count
from thalweg.native.kernel import I32, Array, kernel
from thalweg.native.primitives import pick
from thalweg.schedule.sorting import by_tile, numbered, sorted_rows
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Notes


def _own(codes: Layer, ranks: Notes, tile: int) -> Array:
    block = np.full(codes.tiling.block_shape, NULL_INT, np.int64)
    if (pairs := ranks.find(tile)) is not None:
        block.flat[pairs[::2]] = pairs[1::2]
    return block


def _places(tiling: Tiling, seeds: Iterable[Array]) -> Iterator[Array]:
    """The tile, cell and rank of sorted outlets."""
    for rows, numbers in numbered(seeds):
        check_count(numbers[-1], "outlets")
        yield np.column_stack([*tiling.find(*np.divmod(rows[:, 1], tiling.cols)), numbers])


def outlet_watersheds(work: Work, terrain: Terrain, codes: Layer) -> Layer:
    """Label each cell by the outlet that the directions `codes` lead to."""
    tiling = work.tiling
    most = tiling.rows * tiling.cols
    labels = work.layer(np.int32, NULL_INT, halo=True)
    with work.phase("watersheds", "Labelling watersheds...", passes=3):
        seeds = terrain.seeds(work, Keys.of(terrain.given, terrain.z.dtype, IMPROVED))
        ranks = by_tile(work, _places(tiling, sorted_rows(work, seeds, most, by=0)), most)
        found = inherit(work, codes, functools.partial(_own, codes, ranks))
        work.each_tile(lambda tile: labels.put(tile, found(tile).astype(np.int32)))
        ranks.drop()
    return labels


@kernel
def _divides(labels: I32, h: int, w: int, even: int, odd: int, marks: I32) -> None:
    stride = w + 2
    for row in range(h):
        allowed = odd if row & 1 else even
        for cell in range((row + 1) * stride + 1, (row + 2) * stride - 1):
            divide = 0
            for k in range(8):
                other = labels[cell + step(k, stride)]
                divide |= (other > 0) & (other < labels[cell]) & allowed >> k
            marks[cell] = pick(divide, 1, NULL_INT)


def divides(labels: Layer, neighbours: int, tile: int) -> Array:
    """1 in each cell next to one of a lower label, and NULL elsewhere."""
    tiling, marks = labels.tiling, labels.empty()
    even, odd = neighbourhoods(neighbours, tiling.origin(tile)[0])
    _divides(labels.padded(tile), tiling.height, tiling.width, even, odd, marks)
    return marks
