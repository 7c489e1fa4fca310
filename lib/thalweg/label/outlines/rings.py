"""Joining the corners of whole labels into polygons.

A polygon is a 4-connected set of cells. Its rings have it on their left, with north up, and
none touches itself, as the Simple Features standard asks.
"""

from typing import NamedTuple

import numpy as np

from thalweg.label.outlines.corners import CONCAVE, EAST, FORM_BITS, SOUTH, STRAIGHT
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import wide
from thalweg.native.types import I32, I64, Array


class Polygons(NamedTuple):
    """Polygons in the order of their labels, and then of their top left corners."""

    labels: Array
    #: Where each polygon's rings start, its shell first; and where each ring's vertices do.
    rings: Array
    vertices: Array
    #: The row and column of each vertex. A ring's last repeats its first.
    cells: Array


class Packing(NamedTuple):
    """The widths of the fields of a *key*, which is a corner's label, row, column and form."""

    row_bits: int
    col_bits: int

    @property
    def label_shift(self) -> int:
        """The bits below the label."""
        return self.row_bits + self.col_bits + FORM_BITS


class _Corners(NamedTuple):
    """Corners by ascending key, so that the other end of a row's arm is at ``index ^ 1``.

    The straight ones follow, likewise, from `size` up to `total`.
    """

    packing: Packing
    size: int
    total: int
    keys: I64
    #: The corner at the other end of the column's arm, and the next along the ring.
    opposite: I32
    following: I32
    #: Which ring a corner is on, or -1.
    ring: I32


@inline
def _column(corners: _Corners, i: int) -> int:
    return corners.keys[i] >> FORM_BITS & (1 << corners.packing.col_bits) - 1


@inline
def _pinches(corners: _Corners, i: int) -> bool:
    """Whether a corner and the next are at one vertex."""
    keys = corners.keys
    return i + 1 < corners.size and keys[i] >> FORM_BITS == keys[i + 1] >> FORM_BITS


@inline
def _mark(corners: _Corners, first: int, ring: int) -> int:
    """Put a number on the corners of a ring, and count them."""
    i, count = first, 0
    while count == 0 or i != first:
        corners.ring[i] = ring
        i, count = corners.following[i], count + 1
    return count


@inline
def _splice(corners: _Corners, hanging: I32) -> None:
    """Put each straight corner into the edge that it lies on."""
    keys, opposite, following = corners.keys, corners.opposite, corners.following
    i = west = 0
    for straight in range(corners.size, corners.total):
        while keys[i] < keys[straight]:
            if keys[i] & SOUTH:
                hanging[_column(corners, i)] = i
            west, i = i, i + 1
        if keys[straight] & SOUTH:
            before = wide(hanging[_column(corners, straight)])
            beyond = wide(opposite[before])
            hanging[_column(corners, straight)] = straight
        else:
            before = west
            beyond = before ^ 1 if before < corners.size else wide(opposite[before])
            west = straight
        opposite[straight], corners.ring[straight] = beyond, -1
        if following[before] == beyond:
            following[before], following[straight] = straight, beyond
        else:
            following[beyond], following[straight] = straight, before


@kernel
def _link(corners: _Corners, hanging: I32) -> None:
    """Join corners into rings. `hanging` is for the top of each column's unfinished edge."""
    keys, opposite, following = corners.keys, corners.opposite, corners.following
    for i in range(corners.size):
        col = _column(corners, i)
        if keys[i] & SOUTH == 0:
            if i == 0 or not _pinches(corners, i - 1):
                opposite[i], opposite[hanging[col]] = hanging[col], i
        else:
            if _pinches(corners, i):  # The edge from above ends before this one starts.
                opposite[i + 1], opposite[hanging[col]] = hanging[col], i + 1
            hanging[col] = i
    for i in range(corners.size):
        diagonal = (keys[i] & EAST != 0) == (keys[i] & SOUTH != 0)
        following[i] = opposite[i] if diagonal != (keys[i] & CONCAVE != 0) else i ^ 1
        corners.ring[i] = -1
    _splice(corners, hanging)
    for i in range(corners.size):
        if corners.ring[i] < 0:
            _mark(corners, i, i)
    for i in range(corners.size):
        if _pinches(corners, i) and corners.ring[i] == corners.ring[i + 1]:
            following[i], following[i + 1] = following[i + 1], following[i]
        corners.ring[i] = -1


@kernel
def _find_rings(corners: _Corners, hanging: I32, firsts: I32, sizes: I32, shells: I32) -> int:
    """List each ring's top left corner, its size and its polygon's shell; count the rings.

    `hanging` starts as -1, and holds the bottom of each column's edge across the next row.
    """
    count = 0
    for i in range(corners.size):
        col = _column(corners, i)
        if corners.ring[i] < 0:
            firsts[count], sizes[count], shells[count] = i, _mark(corners, i, count), count
            if _column(corners, corners.following[i]) != col:
                # This is a hole, and the nearest edge to the west is of the same polygon.
                west = col - 1
                while hanging[west] < 0:
                    west -= 1
                shells[count] = shells[corners.ring[hanging[west]]]
            count += 1
        if corners.keys[i] & SOUTH:
            hanging[col] = corners.opposite[i]
        elif hanging[col] == i:
            hanging[col] = -1
    return count


@kernel
def _walk(corners: _Corners, count: int, firsts: I32, starts: I64, cells: I32) -> None:
    """Write the vertices of rings."""
    row_bits, col_bits = corners.packing
    for ring in range(count):
        i = firsts[ring]
        for vertex in range(starts[ring], starts[ring + 1]):
            cells[2 * vertex] = corners.keys[i] >> FORM_BITS + col_bits & (1 << row_bits) - 1
            cells[2 * vertex + 1] = _column(corners, i)
            i = corners.following[i]


def join(keys: Array, packing: Packing) -> Polygons:
    """The polygons of all the corners of some labels, by their sorted keys."""
    is_straight = keys & STRAIGHT != 0
    turning = keys[~is_straight]
    keys = np.concatenate([turning, keys[is_straight]])
    corners = _Corners(
        packing, len(turning), len(keys), keys, *np.empty((3, len(keys)), np.int32)
    )
    hanging = np.empty(1 << packing.col_bits, np.int32)
    _link(corners, hanging)
    hanging.fill(-1)
    firsts, sizes, shells = np.empty((3, len(keys) // 4), np.int32)
    count = _find_rings(corners, hanging, firsts, sizes, shells)
    order = np.argsort(shells[:count], kind="stable")
    firsts, starts = firsts[order], np.zeros(count + 1, np.int64)
    np.cumsum(sizes[order] + 1, out=starts[1:])
    cells = np.empty((starts[-1], 2), np.int32)
    _walk(corners, count, firsts, starts, cells)
    outer = np.flatnonzero(shells[order] == order)
    labels = keys[firsts[outer]] >> packing.label_shift
    return Polygons(labels, np.append(outer, count), starts, cells)
