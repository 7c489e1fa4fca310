"""The watersheds of a flood's outlets, and the divides between them.

Priority-Flood numbers an outlet when it leaves the queue, and hands the label on as it floods.
So a label is the outlet's rank by height and position, inherited along the flood's directions,
and no second flood is needed to find it.

Before: `codes` are the directions of Algorithm 2 on the same terrain.
After: Each data cell has the number of its outlet, from 1 for the lowest.
Cost: Two sorts of the outlets, and one question to the flow tree.
Paper: Barnes, Lehman and Mulla (2014), Priority-Flood, section 7.3 and Algorithm 5.
"""

import functools
from collections.abc import Iterable, Iterator

import numpy as np

from thalweg.flood.ordered.rules import IMPROVED, Keys
from thalweg.flood.ordered.terrain import Terrain
from thalweg.grid.block import Dims, row_cells
from thalweg.grid.d8 import Neighbourhood, neighbourhoods, step
from thalweg.grid.formats import NULL_INT
from thalweg.grid.limit import check_count
from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import kernel
from thalweg.native.primitives import pick
from thalweg.native.types import I32, Array
from thalweg.schedule.sorting import by_tile, numbered, sorted_rows
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Notes
from thalweg.tree.flow import FlowTree


def _own(codes: Layer, ranks: Notes, tile: int) -> Array:
    block = np.full(codes.tiling.block_shape, NULL_INT, np.int32)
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
    with work.phase("watersheds", "Labelling watersheds..."):
        seeds = terrain.seeds(work, Keys.of(terrain.source_type, terrain.z.dtype, IMPROVED))
        ranks = by_tile(work, _places(tiling, sorted_rows(work, seeds, most, by=0)), most)
        inherited = FlowTree(work, codes).downstream(functools.partial(_own, codes, ranks))
        return work.keep(inherited, np.int32, NULL_INT, halo=True)


@kernel
def _divides(dims: Dims, labels: I32, allowed: Neighbourhood, marks: I32) -> None:
    """See `divides`."""
    for row in range(dims.h):
        mask = allowed.odd if row & 1 else allowed.even
        for cell in row_cells(dims, row):
            divide = 0
            for k in range(8):
                other = labels[cell + step(k, dims.stride)]
                divide |= (other > 0) & (other < labels[cell]) & mask >> k
            marks[cell] = pick(divide, 1, NULL_INT)


def divides(labels: Layer, neighbours: int, tile: int) -> Array:
    """1 in each cell next to one of a lower label, and NULL elsewhere."""
    tiling = labels.tiling
    marks = labels.empty()
    allowed = neighbourhoods(neighbours, tiling.origin(tile)[0])
    _divides(tiling.dims, labels.padded(tile), allowed, marks)
    return marks
