"""The corners that the outlines of labels have at one vertex, between four cells.

A *corner* has one arm along its row and one along its column, which enclose a quadrant. It is
convex if that quadrant alone has the label, and concave if it alone has not. Where two cells of
a label touch diagonally, a *pinch*, there are two convex corners. Where an outline runs
straight past the corner of two neighbours, it gets a *straight* corner, so that neighbours
share all their vertices. Labels that nest overlap anyway, and get none. For label A:

    convex  A .     concave  A A     pinch  A .     straight  A A
            . .              A .            . A               B C
"""

from typing import NamedTuple

import numpy as np

from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import wide
from thalweg.native.types import I32, I64, Array

#: The bits of a corner's form. Of a pinch, the corner with its arm to the west sorts first.
#: A straight corner has `SOUTH` if it lies along a column.
CONCAVE, SOUTH, EAST, STRAIGHT, FORM_BITS = 1, 2, 4, 8, 4
#: Above its form, a listed corner has its place, and from this bit on its label.
LABEL_SHIFT = 32


class Nesting(NamedTuple):
    """Which labels cover others. Those from `size` on have no parent."""

    size: int
    parents: I32
    #: The number of each label's ancestors.
    depths: I32


@kernel
def _measure_depths(nesting: Nesting) -> int:
    """Replace depths of -1; false if some label is its own ancestor."""
    parents = nesting.parents
    depths = nesting.depths
    for first in range(1, nesting.size):
        top = first
        steps = 0
        while depths[top] < 0 and parents[top] != 0:
            top = parents[top]
            steps += 1
            if steps > nesting.size:
                return 0
        label = first
        base = max(0, depths[top])
        for step in range(steps, -1, -1):
            depths[label] = base + step
            label = parents[label]
    return 1


def nesting_of(parents: Array | None) -> Nesting:
    """The nesting in which ``parents[label]``, unless it is 0, covers each label."""
    above = np.zeros(1, np.int32) if parents is None else np.array(parents, np.int32)
    above[:1] = 0
    assert 0 <= above.min(initial=0) <= above.max(initial=0) < max(1, len(above))
    nesting = Nesting(len(above), above, -np.sign(above))
    is_forest = not above.any() or _measure_depths(nesting)
    assert is_forest, "a label is its own ancestor"
    return nesting


@inline
def _depth(nesting: Nesting, label: int) -> int:
    if label < 0:
        return -1
    return nesting.depths[label] if label < nesting.size else 0


@inline
def list_vertex(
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
        label = nw
        depth = _depth(nesting, nw)
        for other in (sw, ne, se):
            if _depth(nesting, other) > depth:
                label = other
                depth = _depth(nesting, other)
        if depth < 0:
            break
        parent = wide(nesting.parents[label]) if depth else -1
        # Twice a quadrant's bit number is the form of its convex corner.
        mask = 0
        if nw == label:
            nw = parent
            mask |= 1
        if sw == label:
            sw = parent
            mask |= 2
        if ne == label:
            ne = parent
            mask |= 4
        if se == label:
            se = parent
            mask |= 8
        for quadrant in range(4):
            bit = 1 << quadrant
            convex = mask & bit != 0 and mask & ~(bit | 8 >> quadrant) == 0
            if convex or mask == 15 - bit:
                out[count] = label << LABEL_SHIFT | place | 2 * quadrant | (0 if convex else 1)
                count += 1
    return count


@inline
def is_turn(labels: Array, cell: int, stride: int) -> bool:
    """Whether any outline does not run straight past a vertex."""
    nw = labels[cell]
    ne = labels[cell + 1]
    sw = labels[cell + stride]
    se = labels[cell + stride + 1]
    return bool(((nw != ne) | (sw != se)) & ((nw != sw) | (ne != se)))
