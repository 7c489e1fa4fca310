"""Values that travel up the flow tree from the ends of its paths, such as a basin's number."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thalweg.grid.block import rim_cell
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bits, exists, from_bits, view, wide
from thalweg.native.types import I64, U8, Array
from thalweg.store.layer import I64Notes, Notes
from thalweg.store.tasks import Computed, Task, Typed, in_one_pass, visiting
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
from thalweg.tree.trace import Paths, add_lengths, inherit, leaves_tile
from thalweg.tree.ways import Ways, steps_of, survey_rim, trace


class _Column(NamedTuple):
    """One of the values, which travel as their bits."""

    own: AnyValues
    #: The bytes in one of them, and its word in a node.
    item: int
    word: int
    #: If not None, they are floats to which the path's length is added.
    along: F64Values | None


@kernel
def _last_cells(tile: Tile, out: I64, ways: Ways, along: F64Values | None) -> None:
    """For each place on the rim, three words: those of `Rim` but `leaves`."""
    rim = survey_rim(tile, trace(tile, ways), exists(along), steps_of(tile, along))
    for place in range(tile.dims.rim):
        words = at(out, 3 * place)
        words[0], words[1], words[2] = (
            rim.pointers[place],
            rim.last[place],
            bits(rim.lengths[place]),
        )


@kernel
def _nodes(
    tile: Tile, ways: Ways, rim: I64Values, column: _Column, width: int, kept: I64Notes
) -> None:
    """Keep a node for each place on the rim, or add a column to those of the earlier ones."""
    if not has_block(tile, ways.layer):
        return
    size = width * tile.dims.rim
    if column.word == 1:
        nodes = set_all(new_array(tile, size, np.int64), size, 0)
    else:
        nodes = find(tile, kept, tile.number, True)
    found, own = values_of(tile, rim), values_of(tile, column.own)
    for place in range(tile.dims.rim):
        target, last, node = found[3 * place], found[3 * place + 1], at(nodes, width * place)
        value = (
            view(own, np.int64)[last] if column.item == 8 else wide(view(own, np.int32)[last])
        )
        if exists(column.along):
            value = bits(
                (0.0 if target else from_bits(value)) + from_bits(found[3 * place + 2])
            )
        node[0], node[column.word] = target, value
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
def _results(tile: Tile, out: U8, ways: Ways, column: _Column, rims: I64Notes) -> None:
    """Give each cell the value at the end of its path. NULL cells keep their own."""
    write_values(tile, column.own, out)
    if not has_block(tile, ways.layer):
        return
    paths, answers = trace(tile, ways), find(tile, rims, tile.number, False)
    if column.item == 8:
        _adopt(tile, paths, answers, column.word, view(out, np.int64))
    else:
        _adopt(tile, paths, answers, column.word, view(out, np.int32))
    if exists(column.along):
        steps, spare = values_of(tile, column.along), new_block(tile, np.float64)
        add_lengths(paths, steps, spare, view(out, np.float64))


class Upstream:
    """Some values of the last cell on each cell's path."""

    def __init__(
        self,
        ways: Ways,
        own: Sequence[Typed],
        along: Typed | None,
        rims: Notes,
        earlier: "Upstream | None",
    ) -> None:
        """`earlier` has the values that come before these, if one node cannot hold all."""
        self._ways, self._along, self._earlier = ways, along, earlier
        self._tiling = ways.layer.tiling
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
                Computed(self._tiling, column.own.dtype, _results, ways, column, rims)
            )
        self.typed = self.maps[0]

    def keeping_nodes(self, nodes: Notes) -> Task[None]:
        """See `merging.answer`."""
        tiling, ways = self._tiling, self._ways
        rim = Computed(tiling, np.int64, _last_cells, ways, self._along)
        rim.shape = tiling.dims.rim, 3
        width = self.question.width
        return in_one_pass(
            [Task(tiling, _nodes, ways, rim, c, width, nodes) for c in self._columns]
        )

    def together(self, tile: int) -> list[Array]:
        """A tile's new blocks; where the directions are NULL they keep their own values."""
        with visiting(self._tiling, tile):
            return [values(tile) for values in self.maps]

    def __call__(self, tile: int) -> Array:
        """The first of them."""
        return self.typed(tile)

    def drop(self) -> None:
        """Free what it keeps."""
        self.rims.drop()
        if self._earlier is not None:
            self._earlier.drop()
