"""Listing the coast of each land mass as one river, so that a continent can be coded.

The outlets along a coast take the place of tributaries, in clockwise order. A *contact* is a
data cell and a direction in which its neighbour is NULL. The contacts of a land mass, which is
8-connected, form loops with the land on their right; the coast is the loop through the north
side of its first cell. Where land pinches the sea to a diagonal, the loop of the lagoon behind
is spliced in, as NULL is 8-connected too.

Before: The tiles' lists are in one paged memory, with room for the coasts after them.
After: Each outlet on a coast is an item of that coast's list. Any other outlet, such as a sink
    inland, remains a basin of its own.
Cost: One search for components, and two walks round each coast on a single thread.
Paper: Verdin and Verdin (1999).
"""

import functools
from collections.abc import Iterator

import numpy as np

from thalweg.flood import components
from thalweg.flood.levels import Levels
from thalweg.grid.block import Dims
from thalweg.grid.d8 import COL_STEP, NULL, OUT, ROW_STEP, SINK, col_step, opposite, row_step
from thalweg.label.pfafstetter.coder import Listing, item_at
from thalweg.label.pfafstetter.rivers import INDEX_BITS, STOP
from thalweg.native.kernel import check_stop, inline, kernel, outline
from thalweg.native.primitives import bits, from_bits
from thalweg.native.types import I64, Array
from thalweg.schedule.work import Work
from thalweg.store.cursor import Cursor, edit
from thalweg.store.layer import Layer, Notes
from thalweg.store.paged import Paged

# A coastal cell has a word: bytes with a bit for each direction that is a contact, that
# lies on a known loop, that is a spliced pinch, and at which its flow leaves; and above
# them the index of its item, if it is an outlet.
_SEEN, _SPLICED, _LEAVES, _INDEX = 8, 16, 24, 32
_NORTH = 6


@inline
def _word_index(row: int, col: int, cols: int) -> int:
    """Cells lie in patches of 16 x 32, so that a coast crosses few pages."""
    return ((row >> 4) * ((cols >> 5) + 1) + (col >> 5)) << 9 | (row & 15) << 5 | col & 31


@inline
def _is_pinch(word: int, k: int) -> bool:
    """Whether the sea at side `k` meets that at the next side only across a diagonal."""
    return k & 1 == 0 and word >> (k + 1) & 1 == 0 and word >> ((k + 2) & 7) & 1 == 1


@inline
def _next_contact(word: int, row: int, col: int, k: int) -> tuple[int, int, int]:
    """The contact that follows contact `k` of a cell, whose `word` this is, along its loop."""
    ahead = (k + 1) & 7
    if word >> ahead & 1:
        return row, col, ahead
    if word >> (_SPLICED + k) & 1:
        return row, col, (k + 2) & 7
    if k & 1:
        move = ahead
        back = 1 + (word >> (k - 1) & 1)
    elif _is_pinch(word, k):
        move = ahead
        back = 2
    else:
        move = (k + 2) & 7
        back = 1
    return row + row_step(move), col + col_step(move), (k - back) & 7


@outline
def _see_loop(shore: Cursor, cols: int, row: int, col: int, k: int) -> None:
    """Mark all contacts of the loop through one contact as seen."""
    while True:
        check_stop(shore.stop)
        word = edit(shore, _word_index(row, col, cols))
        if word[0] >> (_SEEN + k) & 1:
            return
        word[0] |= 1 << (_SEEN + k)
        row, col, k = _next_contact(word[0], row, col, k)


@kernel
def _walk(
    dims: Dims,
    cols: int,
    shore: Cursor,
    listing: Listing,
    pointer: int,
    masses: I64,
    count: int,
) -> int:
    """Move each coast's outlets to a list from `pointer` on, and return the next free pointer.

    `masses` has rows of area, position and pointer, in which only the position is known.
    """
    for i in range(count):
        start = masses[3 * i + 1] // cols, masses[3 * i + 1] % cols, _NORTH
        row, col, k = start
        _see_loop(shore, cols, row, col, k)
        first = pointer
        area = 0.0
        while True:
            check_stop(shore.stop)
            index = _word_index(row, col, cols)
            word = edit(shore, index)[0]
            if word >> (_LEAVES + k) & 1:
                edit(shore, index)[0] &= ~(255 << _LEAVES)
                tile = row // dims.h * dims.across + col // dims.w
                item = item_at(listing, tile << INDEX_BITS | word >> _INDEX)
                copy = item_at(listing, pointer)
                copy[0] = item[0]
                copy[1] = item[1]
                item[1] = STOP
                area = area + from_bits(max(copy[0], ~copy[0]))
                pointer += 1
            if _is_pinch(word, k) and not word >> (_SEEN + ((k + 2) & 7)) & 1:
                _see_loop(shore, cols, row, col, (k + 2) & 7)
                across = _word_index(row + row_step(k + 1), col + col_step(k + 1), cols)
                edit(shore, across)[0] |= 1 << (_SPLICED + opposite(k))
                edit(shore, index)[0] |= 1 << (_SPLICED + k)
            row, col, k = _next_contact(edit(shore, index)[0], row, col, k)
            if (row, col, k) == start:
                break
        masses[3 * i] = bits(area)
        masses[3 * i + 2] = first if pointer > first else -1
        if pointer > first:
            item_at(listing, pointer)[1] = STOP
            pointer += 1
    return pointer


def _land(codes: Layer, tile: int) -> list[Array]:
    return [codes.padded(tile) != NULL]


def _coastal_cells(
    codes: Layer, roots: Notes, levels: Levels, tile: int
) -> tuple[Array, Array, Array]:
    """The indices and words of a tile's coastal cells, and its land masses' first cells."""
    tiling = codes.tiling
    h, w = tiling.height, tiling.width
    firsts = components.own_roots(tiling, tile, components.named(levels, tile))
    block = codes.padded(tile)
    sea = block == NULL
    contacts = np.zeros(block.shape, np.uint8)
    for k, (r, c) in enumerate(zip(ROW_STEP, COL_STEP, strict=True)):
        contacts[1:-1, 1:-1] |= sea[1 + r : 1 + r + h, 1 + c : 1 + c + w].view(np.uint8) << k
    words = np.where(sea, 0, contacts).astype(np.int64).ravel()
    _, positions, pointers = roots.get(tile).reshape(-1, 3).T
    cells = tiling.find(*np.divmod(positions, tiling.cols))[1]
    code = block.take(cells).astype(np.int64)
    mask = words[cells]
    # r.watershed marks some cells as leaving in a direction that has data.
    pointed = mask & 1 << code % OUT
    leaves = np.where(code == SINK, 0, np.where(pointed, pointed, mask))
    words[cells] |= np.where(leaves, leaves << _LEAVES | pointers % 2**INDEX_BITS << _INDEX, 0)
    cells = np.flatnonzero(words)
    indices = _word_index(*tiling.locate(tile, cells), tiling.cols)
    return np.asarray(indices), words[cells], tiling.position(tile, firsts)


def list_coasts(
    work: Work, codes: Layer, roots: Notes, items: Paged, listing: Listing
) -> Iterator[Array]:
    """List every coast; yield rows of (area, position, pointer) of them and of closed basins.

    `roots` has such rows for each tile, whose pointers are those of `rivers.list_trunks`.
    """
    tiling = work.tiling
    tiles = len(tiling.tiles)
    levels = components.components(work, functools.partial(_land, codes))
    masses = work.notes(np.int64)
    with work.paged(_word_index(tiling.rows + 16, 0, tiling.cols), 0.4) as shore:
        of_tile = functools.partial(_coastal_cells, codes, roots, levels)
        for tile, (indices, words, firsts) in enumerate(work.map(of_tile, tiling.tiles)):
            shore.scatter(indices, words)
            masses.put(tile, firsts)
        pointer = tiles << INDEX_BITS
        for tile in tiling.tiles:
            rows = masses.get(tile, last=True).repeat(3).reshape(-1, 3)
            if rows.size:
                land = tiling.dims, tiling.cols, shore.cursor
                pointer = work.call(_walk, *land, listing, pointer, rows, len(rows))
                yield rows[rows[:, 2] >= 0]
    for tile in tiling.tiles:
        rows = roots.get(tile).reshape(-1, 3)
        words = items.gather(listing.starts[tile] + 2 * (rows[:, 2] % 2**INDEX_BITS) + 1)
        yield rows[words != STOP] + [0, 0, 1]
