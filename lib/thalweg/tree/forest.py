"""Forests in paged memory, such as those of rim cells and of links.

A node is a record of `width` words, a power of two. Its first word is from `pointer`.

Before: each node points at the next on its path, or nowhere.
After: each node holds its answer. Its first word has been used up in finding that.
Cost: linear in the nodes, with no memory but the forest's own.
Paper: Zhou, Wei and Fu (2019), for the walk down.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from thalweg.native.kernel import check_stop, inline, kernel
from thalweg.native.primitives import bits, from_bits, local
from thalweg.native.types import Array
from thalweg.store.cursor import Cursor, edit, look
from thalweg.tree.order import carried, combine

#: The low bits of a node's first word count the donors that it waits for, or are all set.
#: A whole rim of the largest group of tiles can lead to one node.
_BITS = 20
_DONE = 2**_BITS - 1
MOST_DONORS = _DONE - 1
#: The most values that `copy_up` carries at once.
MOST_VALUES = 7
_ROOT_WORDS = MOST_VALUES + 1


class Forest(NamedTuple):
    """Nodes that are numbered from 0."""

    cursor: Cursor
    nodes: int
    width: int


#: In place of a way to combine values on their way down: they are copied up from the roots.
COPY_UP = -1


class Question(NamedTuple):
    """What is asked of a forest. The answer is in the words after a node's first."""

    #: The words in a node and in an answer.
    width: int
    answer_words: int
    #: As in `combine_down`, or `COPY_UP`; and the value that adds nothing to an answer.
    how: int
    neutral: float
    #: The word that has the length to the next node, or 0 if none does.
    length_word: int


@inline
def pointer(target: Any) -> Any:
    """The first word of a node that flows to `target`, or nowhere for -1."""
    return (target + 1) << _BITS


@inline
def target_of(word: Any) -> Any:
    """The inverse of `pointer`."""
    return (word >> _BITS) - 1


@inline
def node_at(forest: Forest, node: int) -> Array:
    """A node's words, for writing."""
    return edit(forest.cursor, forest.width * node)


@inline
def _first_word(forest: Forest, node: int) -> int:
    return look(forest.cursor, forest.width * node)[0]


@inline
def walk_down(forest: Forest, finish: Callable[..., None], context: Any) -> int:
    """Visit each node after all its donors (Zhou et al. 2019); return one on a cycle, or -1.

    ``finish(forest, node, target, context)`` passes a node's values on; `target` may be -1.
    """
    for node in range(forest.nodes):
        target = target_of(_first_word(forest, node))
        if target >= 0:
            node_at(forest, target)[0] += 1
    for source in range(forest.nodes):
        check_stop(forest.cursor.stop)
        node = source
        while node >= 0 and _first_word(forest, node) & _DONE == 0:
            record = node_at(forest, node)
            record[0] |= _DONE
            target = target_of(record[0])
            finish(forest, node, target, context)
            if target >= 0:
                node_at(forest, target)[0] -= 1
            node = target
    for node in range(forest.nodes):
        if _first_word(forest, node) & _DONE != _DONE:
            return node
    return -1


@inline
def _hand_down(forest: Forest, node: int, target: int, how: int) -> None:
    if target >= 0:
        record = node_at(forest, node)
        value = from_bits(record[1])
        if forest.width > 2:
            value = carried(how, value, from_bits(record[2]))
        record = node_at(forest, target)
        record[1] = bits(combine(how, from_bits(record[1]), value))


@kernel
def combine_down(forest: Forest, how: int) -> int:
    """Combine each node's float in word 1 with its donors'; return one on a cycle, or -1.

    Nodes of four words have in word 2 the step over which a value is `carried` from them.
    """
    return walk_down(forest, _hand_down, how)


@inline
def _turn_round(forest: Forest, start: int) -> tuple[int, int]:
    """Follow a path, and point each node but the root at the one before it.

    Returns where the path stops, which is its root unless it meets itself; and the node before.
    """
    node = start
    before = -1
    word = _first_word(forest, node)
    while word and word & _DONE == 0:
        node_at(forest, node)[0] = pointer(before) | _DONE
        before = node
        node = target_of(word)
        word = _first_word(forest, node)
    return node, before


@kernel
def copy_up(forest: Forest, values: int, along: int, how: int) -> int:
    """Give each node the `values` words after the first of its root; return as `walk_down`.

    They are at most `MOST_VALUES`. With `along` the last is a float, which is `carried` over
    those of the nodes on the way. Each node then counts as a root, so none is passed twice.
    """
    below = local(_ROOT_WORDS, np.int64)
    for start in range(forest.nodes):
        check_stop(forest.cursor.stop)
        root, node = _turn_round(forest, start)
        record = look(forest.cursor, forest.width * root)
        if record[0]:
            return root
        for i in range(values + 1):
            below[i] = record[i]
        while node >= 0:
            record = node_at(forest, node)
            node = target_of(record[0])
            if along:
                step = from_bits(record[values])
                below[values] = bits(carried(how, from_bits(below[values]), step))
            for i in range(values + 1):
                record[i] = below[i]
    return -1


@kernel
def solve(forest: Forest, question: Question) -> int:
    """Leave each node's answer in it; return a node on a cycle, or -1."""
    if question.how == COPY_UP:
        return copy_up(forest, question.answer_words, question.length_word, COPY_UP)
    return combine_down(forest, question.how)
