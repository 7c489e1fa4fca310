"""Gathering what lies upstream of each cell, such as its accumulation.

    own values        in the tile       with 40 from the west
    1 > 1 > 1 >       1   2   3         41   42   43

A tile passes its own values down its paths, and notes what leaves at its rim. Once the rims
are solved, it adds what flows in and passes the values down again.

Before: `own` has a float for each cell of the terrain.
After: each cell has its own value combined with those of all cells that drain to it, each
    `carried` over the steps between. NULL cells have NaN.
Cost: linear in the cells.
"""

from typing import NamedTuple

import numpy as np

from thalweg.grid.block import Dims, rim_cell
from thalweg.grid.d8 import NULL
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bits, exists, from_bits, pick
from thalweg.native.types import F64, I64, Array
from thalweg.store.layer import I64Notes, Notes, Rims
from thalweg.store.tasks import Computed, Task, visiting
from thalweg.store.tile import Tile, find, has_block, keep, new_array, new_block, write_values
from thalweg.store.values import F64Values
from thalweg.tree.forest import Question
from thalweg.tree.order import MAXIMUM, MINIMUM, SUM, Paths, combine, leaves_tile, pass_down
from thalweg.tree.tracing import Tracer, follow_rim, steps_of, trace

_NEUTRAL = {SUM: 0.0, MINIMUM: np.inf, MAXIMUM: -np.inf}


class Descent(NamedTuple):
    """Each cell's `own` value, `how` values combine, and the steps `along` the paths."""

    tracer: Tracer
    own: F64Values
    how: int
    along: F64Values | None


@kernel
def _nodes(tile: Tile, descent: Descent, neutral: float, kept: I64Notes) -> None:
    """Keep a node for each place on the rim: its pointer, what leaves there, and any length."""
    if not has_block(tile, descent.tracer.layer):
        return
    along = exists(descent.along)
    size = tile.dims.rim
    width = 4 if along else 2
    nodes = set_all(new_array(tile, width * size, np.int64), width * size, 0)
    paths = trace(tile, descent.tracer)
    steps = steps_of(tile, descent.along)
    values = write_values(tile, descent.own, new_block(tile, np.float64))
    pass_down(paths, descent.how, along, steps, values)
    rim = follow_rim(tile, paths, along, steps, descent.how)
    for place in range(size):
        node = at(nodes, width * place)
        node[0] = rim.pointers[place]
        node[1] = bits(values[rim.last[place]] if rim.leaves[place] else neutral)
        if along:
            node[2] = bits(rim.lengths[place])
    keep(tile, kept, tile.number, nodes, width * size)


@inline
def _receive(dims: Dims, paths: Paths, rim: I64, how: int, leaving: bool, values: F64) -> None:
    """Combine the rim's inflow or, for `leaving`, set the totals of cells that leave."""
    for place in range(dims.rim):
        cell = rim_cell(dims, place)
        known = from_bits(rim[place])
        if cell >= 0 and leaves_tile(paths, cell) == leaving:
            values[cell] = known if leaving else combine(how, values[cell], known)


@kernel
def _results(tile: Tile, out: F64, descent: Descent, rims: I64Notes) -> None:
    """Pass a tile's own values down, with what flows in. NULL cells get NaN."""
    dims = tile.dims
    if not has_block(tile, descent.tracer.layer):
        set_all(out, dims.size, np.nan)
        return
    paths = trace(tile, descent.tracer)
    steps = steps_of(tile, descent.along)
    rim = find(tile, rims, tile.number, False)
    write_values(tile, descent.own, out)
    _receive(dims, paths, rim, descent.how, False, out)
    pass_down(paths, descent.how, exists(descent.along), steps, out)
    _receive(dims, paths, rim, descent.how, True, out)
    for cell in range(dims.size if paths.length < dims.h * dims.w else 0):
        out[cell] = pick(paths.codes[cell] == NULL, np.nan, out[cell])


class Upstream:
    """Each cell's own value combined with those of all cells upstream."""

    def __init__(self, descent: Descent, rims: Rims) -> None:
        self._descent = descent
        width, length_word = (2, 0) if descent.along is None else (4, 2)
        self.question = Question(width, 1, descent.how, _NEUTRAL[descent.how], length_word)
        #: For rim cells that leave their tile, the result; for others, what flows in.
        self.rims = rims
        results = Computed(rims.tiling, np.float64, _results, descent, rims)
        self.typed = results.null_without(descent.tracer.layer)

    def keeping_nodes(self, nodes: Notes) -> Task[None]:
        """See `merging.answer`."""
        return Task(self.rims.tiling, _nodes, self._descent, self.question.neutral, nodes)

    def __call__(self, tile: int) -> Array:
        """A tile's new block, NaN where the directions are NULL."""
        return self.typed(tile)

    def traced(self, tile: int) -> tuple[Array, Paths]:
        """The same, with the tile's paths."""
        with visiting(self.rims.tiling, tile):
            return self.typed(tile), self._descent.tracer.paths(tile)

    def with_donors(self, tile: int, block: Array) -> Array:
        """A tile's block with, in its halo, the results of the cells that flow into it."""
        return self.rims.fill_halo(tile, block)


@kernel
def local_counts(tile: Tile, out: F64, tracer: Tracer) -> None:
    """Count the cells that drain to each from within its own tile."""
    pass_down(trace(tile, tracer), SUM, False, out, set_all(out, tile.dims.size, 1.0))
