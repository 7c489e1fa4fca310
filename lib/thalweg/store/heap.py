"""A priority queue in paged memory, for keys in any order: a heap of four branches.

An entry is four words: key, number of insertion, payload and a spare. The four children of an
entry lie together on one page, so choosing among them takes one look-up.

Always: no entry comes before its parent, by key and then by number of insertion. So equal keys
    leave first in, first out.
Cost: a push or a pop visits each level at most once, and n entries make about log4(n) levels.
"""

from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import at, pick
from thalweg.native.types import I64
from thalweg.store.cursor import Cursor, edit, look

#: The words that a heap needs besides four for each entry.
SPARE_WORDS = 32


@inline
def _place(node: int) -> int:
    return 4 * (node + 3)


@inline
def _before(entry: I64, key: int, number: int) -> bool:
    return bool((entry[0] < key) | ((entry[0] == key) & (entry[1] < number)))


@inline
def _store(heap: Cursor, node: int, key: int, number: int, payload: int) -> None:
    entry = edit(heap, _place(node))
    entry[0] = key
    entry[1] = number
    entry[2] = payload


@inline
def least_key(heap: Cursor) -> int:
    """The key at the top of a heap that is not empty."""
    return look(heap, _place(0))[0]


@outline
def heap_push(heap: Cursor, size: int, key: int, number: int, payload: int) -> None:
    """Add to a heap of `size` entries; `number` is greater than any before it."""
    node = size
    while node:
        parent = look(heap, _place((node - 1) >> 2))
        if parent[0] <= key:
            break
        _store(heap, node, parent[0], parent[1], parent[2])
        node = (node - 1) >> 2
    _store(heap, node, key, number, payload)


@outline
def heap_pop(heap: Cursor, size: int) -> tuple[int, int]:
    """Remove the first of `size` entries, and return its key and payload."""
    top = look(heap, _place(0))
    result = top[0], top[2]
    size -= 1
    last = look(heap, _place(size))
    key = last[0]
    number = last[1]
    payload = last[2]
    node = 0
    while 4 * node + 1 < size:
        children = look(heap, _place(4 * node + 1))
        best = 0
        for i in range(1, min(4, size - 4 * node - 1)):
            sooner = _before(at(children, 4 * i), children[4 * best], children[4 * best + 1])
            best = pick(sooner, i, best)
        child = at(children, 4 * best)
        if not _before(child, key, number):
            break
        _store(heap, node, child[0], child[1], child[2])
        node = 4 * node + 1 + best
    _store(heap, node, key, number, payload)
    return result
