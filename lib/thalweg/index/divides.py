"""Following a basin's divide through one tile, without finding where each cell drains.

A *vertex* is named by the cell to its north-west. From the places where the divide crosses the
rim, it is followed from vertex to vertex. Only the cells around those are asked whether they
are in the basin, by following their paths until these meet a cell that is known.

Before: the tile has no NULL, no path's end and not the outlet, so all its paths reach the rim.
    Then no part of the divide can lie apart from the rim: water could not get out of it.
After: all cells along the divide are marked, and each turn of it is listed once.
Cost: the paths from those cells, which soon merge: about a tenth of the tile.
"""

from typing import NamedTuple

import numpy as np

from thalweg.grid.block import HALO, Dims
from thalweg.grid.d8 import step
from thalweg.label.outlines.corners import is_turn
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import local, wide
from thalweg.native.types import I64, U8, U16
from thalweg.store.tile import Tile, new_block

#: A cell that nobody has asked about has no mark of 0 or 1, but its flow code plus this.
UNKNOWN = 2
_VALUES = UNKNOWN + 8


class _Walk(NamedTuple):
    marks: U8
    #: The offset of the receiver for each such value, and room for one path.
    steps: I64
    passed: U16
    #: Whether each vertex has been met, and those in the order of meeting them.
    is_met: U8
    met: U16


@inline
def _mark_of(walk: _Walk, start: int) -> int:
    """A cell's mark, which all cells on the way to a known one get too."""
    cell = start
    count = 0
    mark = walk.marks[cell]
    while mark >= UNKNOWN:
        walk.passed[count] = cell
        count += 1
        cell += walk.steps[mark]
        mark = walk.marks[cell]
    for i in range(count):
        walk.marks[walk.passed[i]] = mark
    return wide(mark)


@inline
def _meet(dims: Dims, walk: _Walk, vertex: int, count: int) -> int:
    """List a vertex, unless it is listed or not between four of the tile's own cells."""
    is_inner = dims.where[vertex] < HALO and dims.where[vertex + dims.stride + 1] < HALO
    if walk.is_met[vertex] or not is_inner:
        return count
    walk.is_met[vertex] = 1
    walk.met[count] = vertex
    return count + 1


@inline
def _meet_crossings(dims: Dims, walk: _Walk) -> int:
    """List the vertices next to where the marks of the rim change."""
    marks = walk.marks
    stride = dims.stride
    count = 0
    for top in range(dims.first, dims.first + dims.w - 1):
        bottom = top + (dims.h - 1) * stride
        if marks[top] != marks[top + 1]:
            count = _meet(dims, walk, top, count)
        if marks[bottom] != marks[bottom + 1]:
            count = _meet(dims, walk, bottom - stride, count)
    for left in range(dims.first, dims.first + (dims.h - 1) * stride, stride):
        right = left + dims.w - 1
        if marks[left] != marks[left + stride]:
            count = _meet(dims, walk, left, count)
        if marks[right] != marks[right + stride]:
            count = _meet(dims, walk, right - 1, count)
    return count


@outline
def follow_divide(tile: Tile, marks: U8, turns: U16) -> int:
    """List the inner vertices at which the divide turns, and count them.

    The cells of the rim have their `marks`, and all others are `UNKNOWN`.
    """
    dims = tile.dims
    stride = dims.stride
    steps = local(_VALUES, np.int64)
    for k in range(8):
        steps[UNKNOWN + k] = step(k, stride)
    is_met = set_all(new_block(tile, np.uint8), dims.size, 0)
    walk = _Walk(marks, steps, new_block(tile, np.uint16), is_met, new_block(tile, np.uint16))
    count = _meet_crossings(dims, walk)
    done = listed = 0
    while done < count:
        vertex = wide(walk.met[done])
        done += 1
        nw = _mark_of(walk, vertex)
        ne = _mark_of(walk, vertex + 1)
        sw = _mark_of(walk, vertex + stride)
        se = _mark_of(walk, vertex + stride + 1)
        for one, other, way in ((nw, ne, -stride), (sw, se, stride), (nw, sw, -1), (ne, se, 1)):
            if one != other:
                count = _meet(dims, walk, vertex + way, count)
        turns[listed] = vertex
        listed += is_turn(marks, vertex, stride)
    return listed
