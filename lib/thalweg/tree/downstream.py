"""Fetching what lies at the end of each cell's path, such as its basin's number.

    own values        the end's         with steps of 30 added
    0 > 0 > 7         7   7   7         67   37   7

A tile notes where the path from each rim cell ends, or leaves it. Once the rims are solved,
the cells that leave know their values, and all others inherit them in reverse order of flow.

Before: values have 32 or 64 bits, and travel as those bits.
After: each cell has the value of the last cell on its path. NULL cells keep their own.
Cost: linear in the cells, for each of the values.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thalweg.grid.block import rim_cell
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bits, exists, from_bits, view, wide
from thalweg.native.types import I64, U8, Array
from thalweg.store.layer import I64Notes, Notes
from thalweg.store.tasks import Computed, Task, Typed, in_one_pass
from thalweg.store.tile import (
    Tile,
    find,
    has_block,
    keep,
    length,
    new_array,
    new_block,
    values_of,
    write_values,
)
from thalweg.store.values import AnyValues, F64Values, I64Values
from thalweg.tree.forest import COPY_UP, Question
from thalweg.tree.order import Paths, add_lengths, inherit, leaves_tile
from thalweg.tree.tracing import Tracer, follow_rim, steps_of, trace


class _Column(NamedTuple):
    """One of the values, which travel as their bits."""

    own: AnyValues
    #: The bytes in one of them, and its word in a node.
    item: int
    word: int
    #: If not None, they are floats to which the path's length is added.
    along: F64Values | None


@kernel
def _last_cells(tile: Tile, out: I64, tracer: Tracer, along: F64Values | None) -> None:
    """For each place on the rim, three words: those of `Rim` but `leaves`."""
    rim = follow_rim(tile, trace(tile, tracer), exists(along), steps_of(tile, along), COPY_UP)
    for place in range(tile.dims.rim):
        words = at(out, 3 * place)
        words[0], words[1], words[2] = (
            rim.pointers[place],
            rim.last[place],
            bits(rim.lengths[place]),
        )


@kernel
def _nodes(
    tile: Tile, tracer: Tracer, rim: I64Values, column: _Column, width: int, kept: I64Notes
) -> None:
    """Keep a node for each place on the rim, or add a column to those of the earlier ones."""
    if not has_block(tile, tracer.layer):
        return
    size = width * tile.dims.rim
    if column.word == 1:
        nodes = set_all(new_array(tile, size, np.int64), size, 0)
    else:
        nodes = find(tile, kept, tile.number, True)
    ends = values_of(tile, rim)
    own = values_of(tile, column.own)
    for place in range(tile.dims.rim):
        target = ends[3 * place]
        last = ends[3 * place + 1]
        node = at(nodes, width * place)
        value = (
            view(own, np.int64)[last] if column.item == 8 else wide(view(own, np.int32)[last])
        )
        if exists(column.along):
            value = bits((0.0 if target else from_bits(value)) + from_bits(ends[3 * place + 2]))
        node[0] = target
        node[column.word] = value
    keep(tile, kept, tile.number, nodes, size)


@inline
def _adopt(tile: Tile, paths: Paths, answers: I64, word: int, values: Array) -> None:
    """Give the cells that leave the tile their answers, and all others those of their ends."""
    count = length(answers) // tile.dims.rim
    for place in range(tile.dims.rim):
        cell = rim_cell(tile.dims, place)
        if cell >= 0 and leaves_tile(paths, cell):
            values[cell] = answers[count * place + word - 1]
    inherit(paths, values)


@kernel
def _results(tile: Tile, out: U8, tracer: Tracer, column: _Column, rims: I64Notes) -> None:
    """Give each cell the value at the end of its path. NULL cells keep their own."""
    write_values(tile, column.own, out)
    if not has_block(tile, tracer.layer):
        return
    paths = trace(tile, tracer)
    answers = find(tile, rims, tile.number, False)
    if column.item == 8:
        _adopt(tile, paths, answers, column.word, view(out, np.int64))
    else:
        _adopt(tile, paths, answers, column.word, view(out, np.int32))
    if exists(column.along):
        steps = values_of(tile, column.along)
        spare = new_block(tile, np.float64)
        add_lengths(paths, steps, spare, view(out, np.float64))


class Downstream:
    """Some values of the last cell on each cell's path."""

    def __init__(
        self,
        tracer: Tracer,
        own: Sequence[Typed],
        along: Typed | None,
        rims: Notes,
        earlier: "Downstream | None",
    ) -> None:
        """`earlier` has the values that come before these, if one node cannot hold all."""
        self._tracer = tracer
        self._along = along
        self._earlier = earlier
        self._tiling = tracer.layer.tiling
        count = len(own)
        length_word = 0 if along is None else count
        self.question = Question(1 << count.bit_length(), count, COPY_UP, 0.0, length_word)
        #: For each rim cell, its results.
        self.rims = rims
        self._columns = [
            _Column(values, values.dtype.itemsize, word, along if word == count else None)
            for word, values in enumerate(own, 1)
        ]
        #: The result of each of the values.
        self.maps: list[Typed] = [*(earlier.maps if earlier else ())]
        for column in self._columns:
            self.maps.append(
                Computed(self._tiling, column.own.dtype, _results, tracer, column, rims)
            )
        self.typed = self.maps[0]

    def keeping_nodes(self, nodes: Notes) -> Task[None]:
        """See `merging.answer`."""
        tiling, tracer = self._tiling, self._tracer
        rim = Computed(tiling, np.int64, _last_cells, tracer, self._along)
        rim.shape = tiling.dims.rim, 3
        width = self.question.width
        return in_one_pass(
            [Task(tiling, _nodes, tracer, rim, c, width, nodes) for c in self._columns]
        )

    def __call__(self, tile: int) -> Array:
        """The first of them."""
        return self.typed(tile)
