"""What a kernel does with the tile that it is given: find, compute and keep its blocks.

Such a kernel takes `tile: Tile` first, and is run by `tasks`. All arrays that it gets here last
until the tile is done. `plain_tile` has the same functions for checked kernels.
"""

from typing import Any

import numpy as np

from thalweg.grid.block import Dims
from thalweg.native.arrays import set_all
from thalweg.native.callees import Callee, call_entry, invoke
from thalweg.native.kernel import RESULTS, KernelStopped, inline, outline
from thalweg.native.primitives import (
    address,
    array_at,
    at,
    copy,
    item_size,
    local,
    state_at,
    words_in,
)
from thalweg.native.types import I64, U8, Array, State
from thalweg.store.buffers import length_of, new_buffer, release
from thalweg.store.caching import AGAIN, IN_PASSING, LAST
from thalweg.store.codec import Functions
from thalweg.store.index import Family
from thalweg.store.layer import Layer, Notes
from thalweg.store.service import ADOPT, FILL_HALO, FIND, KEEP, KEEP_RIM, MAKE_BLANK, PUT_ASIDE

STAND_INS = "thalweg.store.plain_tile"
#: The most buffers that a tile holds, and the most computed blocks that it remembers.
MOST_HELD, MOST_KNOWN = 8192, 64
#: In `Tile.problem`, besides the cell of a cycle.
NO_MEMORY = -1
_ALIGNMENT = 64


class Tile(State):
    """The tile that a thread is at."""

    number: int
    #: Its first row and column in the region, and how many of its own lie in that.
    row: int
    col: int
    rows: int
    cols: int
    dims: Dims
    region_rows: int
    region_cols: int
    # The rest is private.
    problem: int
    c: Functions
    serve: int
    #: The address of the pool of the store that it asked last, or 0.
    pool: int
    #: Working memory. Its bytes from `low` to `high` are free.
    arena: U8
    arena_size: int
    low: int
    high: int
    #: Buffers to release; and the address of each `Recipe` that was used, with its block.
    blocks: I64
    holding: int
    known: I64
    known_count: int


class Recipe(Callee):
    """`Values` for kernels: it is called with a tile and a block to fill."""

    #: The bytes of that block.
    size: int
    #: If not 0, nothing is called: the address of a layer, or of a block for all tiles.
    layer: int
    fixed: int


@inline
def move_to(tile: Tile, number: int) -> None:
    """Go on to another tile. The arrays of the last one stay valid."""
    dims = tile.dims
    tile.number = number
    tile.known_count = 0
    tile.row = number // dims.across * dims.h
    tile.col = number % dims.across * dims.w
    tile.rows = min(dims.h, tile.region_rows - tile.row)
    tile.cols = min(dims.w, tile.region_cols - tile.col)


@inline
def position_of(tile: Tile, cell: int) -> int:
    """As `Tiling.position`."""
    row = tile.row + cell // tile.dims.stride - 1
    col = tile.col + cell % tile.dims.stride - 1
    return row * tile.region_cols + col


@inline
def report_cycle(tile: Tile, cell: int) -> None:
    """End the run with `Cycle`, at a cell of the tile."""
    tile.problem = cell
    raise KernelStopped


@inline
def _hold(tile: Tile, buffer: int) -> int:
    if buffer == 0 or tile.holding == MOST_HELD:
        tile.problem = NO_MEMORY
        raise KernelStopped
    tile.blocks[tile.holding] = buffer
    tile.holding += 1
    return buffer


@outline
def _allocate(tile: Tile, size: int, stays: bool) -> int:
    """What `stays` is taken from the top, as the bottom is freed when a block is computed."""
    taken = (size + 2 * _ALIGNMENT - 1) & -_ALIGNMENT
    if taken > tile.high - tile.low:
        return _hold(tile, new_buffer(tile.c, tile.pool, size))
    if stays:
        tile.high -= taken
        start = tile.high
    else:
        start = tile.low
        tile.low += taken
    buffer = address(tile.arena) + start + _ALIGNMENT
    array_at(buffer, np.int64)[-1] = size
    return buffer


@inline
def new_array(tile: Tile, count: int, kind: Any) -> Array:
    """An array with no values yet. `kind` is a NumPy type, or an array or layer of one."""
    return array_at(_allocate(tile, count * item_size(kind), False), kind)


@inline
def new_block(tile: Tile, kind: Any) -> Array:
    """The same, as large as a block."""
    return new_array(tile, tile.dims.size, kind)


@inline
def new_state(tile: Tile, like: Any) -> Any:
    """A state of the same type as another, or of that class, whose fields are 0."""
    words = set_all(new_array(tile, words_in(like), np.int64), words_in(like), 0)
    return state_at(address(words), like)


@inline
def length(array: Array) -> int:
    """The elements in an array that is new, or was found."""
    return length_of(address(array)) // item_size(array)


@outline
def _ask(tile: Tile, request: int, family: int, number: int, start: int, amount: int) -> int:
    words = local(5, np.int64)
    results = local(RESULTS, np.int64)
    words[0] = request
    words[1] = family
    words[2] = number
    words[3] = start
    words[4] = amount
    tile.pool = address(state_at(family, Family).cache.pool)
    call_entry(tile.serve, address(words), results, 0, 0)
    return results[0]


@outline
def _find(tile: Tile, family: int, number: int, use: int) -> int:
    buffer = _ask(tile, FIND, family, number, 0, use)
    return _hold(tile, buffer) if buffer else 0


@inline
def find(tile: Tile, notes: Notes | None, number: int, last: bool) -> Array:
    """As `Notes.find`; ask whether the result `exists`. Notes that do not exist have none."""
    use = LAST if last else AGAIN
    return array_at(_find(tile, address(notes), number, use) if address(notes) else 0, notes)


@inline
def find_in_passing(tile: Tile, notes: Notes | None) -> Array:
    """The same for the tile's own array, which is next needed in another pass."""
    buffer = _find(tile, address(notes), tile.number, IN_PASSING) if address(notes) else 0
    return array_at(buffer, notes)


@inline
def let_go(tile: Tile, array: Array) -> None:
    """Release early the array that was found last."""
    if tile.holding and tile.blocks[tile.holding - 1] == address(array):
        tile.holding -= 1
        release(tile.c, address(array))


@inline
def keep(tile: Tile, notes: Notes, number: int, array: Array, count: int) -> None:
    """As `Notes.put`, for the first `count` elements."""
    _ask(tile, KEEP, address(notes), number, address(array), count * item_size(array))


@inline
def put_aside(tile: Tile, notes: Notes, number: int, array: Array, count: int) -> None:
    """As `keep`, for an array that is to leave memory before any other."""
    _ask(tile, PUT_ASIDE, address(notes), number, address(array), count * item_size(array))


@outline
def _blank_block(tile: Tile, layer: int, stays: bool) -> int:
    buffer = _allocate(tile, tile.dims.size * state_at(layer, Family).item, stays)
    _ask(tile, MAKE_BLANK, layer, 0, buffer, 0)
    return buffer


@inline
def blank_block(tile: Tile, layer: Layer) -> Array:
    """As `Layer.full`."""
    return array_at(_blank_block(tile, address(layer), False), layer)


@outline
def _block(tile: Tile, layer: int, last: bool) -> int:
    buffer = _find(tile, layer, tile.number, LAST if last else IN_PASSING)
    return buffer if buffer else _blank_block(tile, layer, False)


@inline
def block(tile: Tile, layer: Layer, last: bool) -> Array:
    """As `Layer.get`."""
    return array_at(_block(tile, address(layer), last), layer)


@inline
def fill_from_rims(tile: Tile, rims: Notes, cells: Array) -> None:
    """As `Rims.fill_halo`."""
    _ask(tile, FILL_HALO, address(rims), tile.number, address(cells), 0)


@inline
def fill_halo(tile: Tile, layer: Layer, cells: Array) -> Array:
    """As `Layer.fill_halo`."""
    rims = state_at(address(layer), Family).rims
    _ask(tile, FILL_HALO, rims, tile.number, address(cells), 0)
    return cells


@inline
def padded(tile: Tile, layer: Layer, last: bool) -> Array:
    """As `Layer.padded`."""
    return fill_halo(tile, layer, block(tile, layer, last))


@inline
def keep_rim(tile: Tile, layer: Layer, cells: Array) -> None:
    """Keep only what the neighbours' halos need of a block."""
    rims = state_at(address(layer), Family).rims
    if rims:
        _ask(tile, KEEP_RIM, rims, tile.number, address(cells), 0)


@inline
def keep_block(tile: Tile, layer: Layer, cells: Array) -> None:
    """As `Layer.put`."""
    size = tile.dims.size * state_at(address(layer), Family).item
    _ask(tile, KEEP, address(layer), tile.number, address(cells), size)
    keep_rim(tile, layer, cells)


@inline
def hand_over(tile: Tile, layer: Layer, cells: Array) -> None:
    """The same, with no copy if it can, for a block that was new or found for the last time.

    It must not be changed afterwards.
    """
    if 0 <= address(cells) - address(tile.arena) < tile.arena_size:
        keep_block(tile, layer, cells)
    else:
        _ask(tile, ADOPT, address(layer), tile.number, address(cells), 0)
        keep_rim(tile, layer, cells)


@inline
def has_block(tile: Tile, layer: Notes) -> bool:
    """Whether a block was put. Most stages put none where all is blank."""
    return _find(tile, address(layer), tile.number, IN_PASSING) != 0


@inline
def _known(tile: Tile, recipe: Recipe) -> int:
    """The block of a recipe if that needs no computing, or 0."""
    if recipe.layer:
        return _block(tile, recipe.layer, False)
    for i in range(tile.known_count):
        if tile.known[2 * i] == address(recipe):
            return tile.known[2 * i + 1]
    return recipe.fixed


@outline
def _follow_recipe(tile: Tile, recipe: Recipe, out: int) -> None:
    """Write a recipe's block to an address."""
    low = tile.low
    ready = _known(tile, recipe)
    if ready:
        copy(array_at(ready, np.uint8), array_at(out, np.uint8), recipe.size)
    else:
        invoke(recipe, address(tile), out)
    tile.low = low


@outline
def _shared_block(tile: Tile, recipe: Recipe) -> int:
    buffer = _known(tile, recipe)
    if buffer == 0:
        buffer = _allocate(tile, recipe.size, True)
        _follow_recipe(tile, recipe, buffer)
        if tile.known_count < MOST_KNOWN:
            known = at(tile.known, 2 * tile.known_count)
            known[0] = address(recipe)
            known[1] = buffer
            tile.known_count += 1
    return buffer


@inline
def values_of(tile: Tile, values: Any) -> Array:
    """The tile's block of some values, to read. It is computed once, whoever asks."""
    return array_at(_shared_block(tile, state_at(address(values), Recipe)), values)


@inline
def write_values(tile: Tile, values: Any, out: Array) -> Array:
    """The same, written into a block that may be changed; returns that."""
    _follow_recipe(tile, state_at(address(values), Recipe), address(out))
    return out
