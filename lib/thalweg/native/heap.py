"""A binary heap in an array, for queues that fit in memory; `store.heap` is for the others.

Always: no entry comes before its parent. An entry is three integers, which are compared in that
    order, so the least entry is the array's first three. The caller keeps the count.
Cost: logarithmic in the entries. A pop moves the gap down to a leaf with one comparison for
    each level, and then pushes the last entry up from there.
"""

from thalweg.native.kernel import inline
from thalweg.native.primitives import at
from thalweg.native.types import I64


@inline
def _before(first: int, second: int, third: int, entry: I64) -> bool:
    """With no branch, as ties are common and no way to predict."""
    by_rest = (second < entry[1]) | (second == entry[1]) & (third < entry[2])
    return bool((first < entry[0]) | (first == entry[0]) & by_rest)


@inline
def _move(heap: I64, to: int, first: int, second: int, third: int) -> None:
    heap[3 * to] = first
    heap[3 * to + 1] = second
    heap[3 * to + 2] = third


@inline
def push(heap: I64, hole: int, first: int, second: int, third: int) -> None:
    """Add an entry to `hole` others."""
    while hole and _before(first, second, third, at(heap, 3 * ((hole - 1) >> 1))):
        above = (hole - 1) >> 1
        _move(heap, hole, heap[3 * above], heap[3 * above + 1], heap[3 * above + 2])
        hole = above
    _move(heap, hole, first, second, third)


@inline
def pop(heap: I64, left: int) -> None:
    """Remove the first of `left` + 1 entries."""
    hole = 0
    while 2 * hole + 1 < left:
        child = 2 * hole + 1
        sibling = at(heap, 3 * child + 3)
        child += _before(sibling[0], sibling[1], sibling[2], at(heap, 3 * child))
        _move(heap, hole, heap[3 * child], heap[3 * child + 1], heap[3 * child + 2])
        hole = child
    if hole != left:
        push(heap, hole, heap[3 * left], heap[3 * left + 1], heap[3 * left + 2])
