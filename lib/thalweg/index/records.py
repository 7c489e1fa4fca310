"""What the index has of one tile: writing it, and reading it back.

    starts | lengths | check | flow codes | check

The first two have a float for each place on the rim; see `numbering`. A length is negative
where the cell leaves the tile. Where it is 0, the start is the label at which the cell's path
leaves, or 0. Flow codes take four bits each. Each part has its own check, so that the rim can
be read alone and a damaged record is never used.
"""

from typing import Any, NamedTuple

import numpy as np

from thalweg.grid.block import HALO, Dims, rim_cell
from thalweg.grid.d8 import NULL, OUT, SINK
from thalweg.native.kernel import KernelStopped, inline, kernel, outline
from thalweg.native.primitives import MIXER, address, at, bits, pick, view, wide
from thalweg.native.types import F64, I64, U8, State
from thalweg.store.checksums import checksum_of
from thalweg.store.codec import DAMAGED, Functions, move_bytes
from thalweg.store.tile import Tile, new_array, new_block, write_values
from thalweg.store.values import F64Values
from thalweg.tree.order import SUM, Paths, find_order, find_receivers, pass_down

#: A tile's words in the table: where its record starts, or 0 if it is all NULL; the bits of
#: its least and greatest label, or 0; and whether it has no NULL and no path's end.
START, LEAST, GREATEST, IS_WHOLE, TABLE_WORDS = range(5)
#: In four bits, every way out of the data is `OUT`.
_SINK, _NULL = 9, 15


class Access(State):
    """An open index, and the system's error or `DAMAGED` once it has failed."""

    file: int
    error: int


class Records(NamedTuple):
    """The way to all records."""

    c: Functions
    access: Access
    table: I64


class Stretches(NamedTuple):
    """The first two parts of a record."""

    starts: F64
    lengths: F64


@inline
def _rim_words(dims: Dims) -> int:
    return 2 * dims.rim + 1


@inline
def _code_words(dims: Dims) -> int:
    return (dims.size + 15) // 16 + 1


def record_bytes(dims: Dims) -> int:
    """The length of every record."""
    return 8 * (_rim_words(dims) + _code_words(dims))


@inline
def _check_of(words: I64, count: int, number: int) -> int:
    """Fletcher's sum of all words but the last, which also tells one tile from another."""
    total = number + 1
    weighted = 0
    for i in range(count - 1):
        total = wide(total + words[i])
        weighted = wide(weighted + total)
    return wide(total * MIXER + weighted)


@outline
def _move(records: Records, put: bool, number: int, words: I64, count: int, skip: int) -> int:
    """Write or read a part of a tile's record, which starts after `skip` words.

    What is written returns its part of the file's checksum.
    """
    if put:
        words[count - 1] = _check_of(words, count, number)
    offset = records.table[TABLE_WORDS * number + START] + 8 * skip
    file = records.access.file
    error = move_bytes(records.c, put, file, address(words), 8 * count, offset)
    if not (put or error) and words[count - 1] != _check_of(words, count, number):
        error = DAMAGED
    if error:
        records.access.error = error
        raise KernelStopped
    return checksum_of(view(words, np.uint8), 8 * count, offset) if put else 0


@inline
def _pack_codes(dims: Dims, codes: U8, nibbles: U8, packed: U8) -> bool:
    """Put two cells into each byte; tell whether all of the tile's cells flow on."""
    half = 8 * (_code_words(dims) - 1)
    stops = np.uint8(0)
    for cell in range(dims.size):
        code = codes[cell]
        is_halo = dims.where[cell] >= HALO
        end = pick(code == SINK, np.uint8(_SINK), np.uint8(OUT))
        nibble = pick(code < OUT, code, end)
        nibbles[cell] = pick(is_halo | (code == NULL), np.uint8(_NULL), nibble)
        stops = np.uint8(stops | pick(is_halo, np.uint8(0), code))
    for cell in range(dims.size, 2 * half):
        nibbles[cell] = _NULL
    for i in range(half):
        packed[i] = np.uint8(nibbles[i] | nibbles[half + i] << 4)
    return bool(stops < OUT)


@inline
def write_record(tile: Tile, records: Records, rim: Stretches, codes: U8) -> int:
    """Write the record of a tile that has a `START`, and note whether it `IS_WHOLE`.

    Return its part of the file's checksum.
    """
    dims = tile.dims
    packed = new_array(tile, _code_words(dims), np.int64)
    nibbles = new_array(tile, 16 * _code_words(dims), np.uint8)
    is_whole = _pack_codes(dims, codes, nibbles, view(packed, np.uint8))
    records.table[TABLE_WORDS * tile.number + IS_WHOLE] = is_whole
    rim_words = _rim_words(dims)
    of_rim = _move(records, True, tile.number, view(rim.starts, np.int64), rim_words, 0)
    of_codes = _move(records, True, tile.number, packed, _code_words(dims), rim_words)
    return wide(of_rim + of_codes)


@inline
def room_for_stretches(tile: Tile) -> Stretches:
    """What `read_stretches` fills, and `write_record` takes."""
    words = new_array(tile, _rim_words(tile.dims), np.float64)
    return Stretches(words, at(words, tile.dims.rim))


@inline
def read_stretches(dims: Dims, records: Records, number: int, room: Stretches) -> Stretches:
    """Those of any tile that has a record."""
    _move(records, False, number, view(room.starts, np.int64), _rim_words(dims), 0)
    return room


@inline
def label_at(stretches: Stretches, place: int) -> int:
    """The bits of the far end of a place's stretch. They sort as the numbers do."""
    return bits(stretches.starts[place] + abs(stretches.lengths[place]))


@inline
def _unpacked(nibble: Any) -> Any:
    end = pick(nibble == _SINK, np.uint8(SINK), np.uint8(NULL))
    return pick(nibble <= OUT, nibble, end)


@kernel
def read_codes(tile: Tile, out: U8, records: Records) -> None:
    """A tile's flow codes, with NULL in the halo, and `OUT` alone for each way out."""
    dims = tile.dims
    half = 8 * (_code_words(dims) - 1)
    words = new_array(tile, _code_words(dims), np.int64)
    packed = view(words, np.uint8)
    if records.table[TABLE_WORDS * tile.number + START]:
        _move(records, False, tile.number, words, _code_words(dims), _rim_words(dims))
    else:
        for i in range(half):
            packed[i] = _NULL | _NULL << 4
    for i in range(half):
        out[i] = _unpacked(np.uint8(packed[i] & 15))
    for i in range(dims.size - half):
        out[half + i] = _unpacked(np.uint8(packed[i] >> 4))


@inline
def read_record(tile: Tile, records: Records) -> tuple[Stretches, U8]:
    """The rim and the flow codes of a tile that has a record."""
    codes = new_block(tile, np.uint8)
    read_codes(tile, codes, records)
    return read_stretches(tile.dims, records, tile.number, room_for_stretches(tile)), codes


@outline
def paths_of(tile: Tile, codes: U8) -> Paths:
    """The paths of a block of flow codes."""
    to = new_block(tile, np.uint16)
    order = new_block(tile, np.uint16)
    find_receivers(tile.dims, codes, to)
    return Paths(codes, to, order, find_order(tile, codes, to, order))


@kernel
def read_areas(tile: Tile, out: F64, records: Records, own: F64Values, inflows: int) -> None:
    """Each cell's `own` area with those upstream in its tile, and with `inflows` all others."""
    dims = tile.dims
    codes = new_block(tile, np.uint8)
    read_codes(tile, codes, records)
    paths = paths_of(tile, codes)
    write_values(tile, own, out)
    places = dims.rim if inflows and paths.length else 0
    rim = room_for_stretches(tile)
    if places:
        read_stretches(dims, records, tile.number, rim)
    for place in range(places):
        if rim.lengths[place] > 0:
            out[rim_cell(dims, place)] += rim.lengths[place]
    pass_down(paths, SUM, False, out, out)
    for place in range(places):
        if rim.lengths[place] < 0:
            out[rim_cell(dims, place)] = -rim.lengths[place]
