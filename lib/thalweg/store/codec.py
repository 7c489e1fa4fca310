"""The form in which a block or a page is written to scratch.

Values are first split into *byte planes*: the first byte of every value, then the second, and
so on. Neighbouring cells differ little, so most planes then compress well. A block whose rows
are known is compressed as `patches`, and all else by LZ4. Kernels call the LZ4 of the `lz4`
package directly if it exports it, so that a page fault needs no Python.

    | payload's length: 4 bytes | data's length: 4 | checksum: 8 | payload ...

Before: `pack` has a `Cargo` with the data and with room to work in.
After: the payload is the compressed planes or, unless that saves a fifth, the data as it was.
    `unpack` gives the same bytes back, or false if a length or the checksum is wrong.
Cost: linear in the bytes. A block of 64 KB or more is compressed only if a sample gains.
"""

import functools
import os
from typing import NamedTuple

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.native.kernel import inline, kernel, outline
from thalweg.native.primitives import address, at, call, int_at, view, wide
from thalweg.native.types import U8, Array, State
from thalweg.store.patches import compress_rows, expand_rows
from thalweg.store.scratch import failure
from thalweg.store.temp import Temp
from thalweg.system import files, memory, threads

HEADER = 16
#: Besides the system's numbers for errors: a file is not as it was written.
DAMAGED = -1
#: Up to this many bytes take only microseconds.
_BRIEF = 16_384
#: Unpacking is worth its time if compressing saves one part in so many.
_WORTH = 5
#: A long block is compressed only if so many bytes from its middle are worth it.
_SAMPLE = 16_384
_PLANES, _PACKED = Temp(np.uint8), Temp(np.uint8)


class Functions(State):
    """The addresses of the C functions that kernels call."""

    #: These three may be 0.
    compress: int
    punch: int
    advise: int
    decompress: int
    pread: int
    pwrite: int
    errno: int
    #: Of memory, and of a `threads.CLock`.
    allocate: int
    free: int
    acquire: int
    release: int


def _compress(source: int, target: int, length: int, room: int) -> int:
    import lz4.block

    packed = lz4.block.compress(files.bytes_at(source, length), store_size=False)
    if len(packed) > room:
        return 0
    files.bytes_at(target, len(packed))[:] = packed
    return len(packed)


def _decompress(source: int, target: int, length: int, room: int) -> int:
    import lz4.block

    try:
        data = lz4.block.decompress(files.bytes_at(source, length), room)
    except lz4.block.LZ4BlockError:
        return -1
    files.bytes_at(target, len(data))[:] = data
    return len(data)


@functools.cache
def _lz4() -> list[int]:
    import lz4.block._block

    names = "LZ4_compress_default", "LZ4_decompress_safe"
    if library := files.library_behind(lz4.block._block.__file__, names):
        return [files.address_of(library[name]) for name in names]
    return [files.as_c_function(function) for function in (_compress, _decompress)]


@functools.cache
def c_functions(compress: bool = True) -> Functions:
    """This process's functions."""
    functions = Functions(compress=_lz4()[0] * compress, decompress=_lz4()[1])
    functions.pread, functions.pwrite, functions.errno = files.c_file_functions()
    functions.punch = files.c_punch()
    functions.advise = files.c_function("posix_fadvise64")
    functions.allocate, functions.free = memory.c_heap_functions()
    functions.acquire, functions.release = threads.c_lock_functions()
    return functions


@inline
def last_error(c: Functions) -> int:
    """The system's number for the failure of the last read or write."""
    return int_at(call(c.errno))


@outline
def move_bytes(c: Functions, put: bool, file: int, start: int, size: int, offset: int) -> int:
    """Write or read the bytes at an address; return 0, `DAMAGED`, or the system's error."""
    done = 0
    move = c.pwrite if put else c.pread
    while done < size:
        moved = call(move, file, start + done, size - done, offset + done)
        if moved <= 0:
            return last_error(c) if moved else DAMAGED
        done += moved
    return 0


@inline
def _transpose(source: U8, target: U8, count: int, size: int, split: bool) -> None:
    for i in range(count):
        for b in range(size):
            if split:
                target[b * count + i] = source[i * size + b]
            else:
                target[i * size + b] = source[b * count + i]


@inline
def _planes(source: U8, target: U8, length: int, size: int, split: bool) -> None:
    """Split items into byte planes, or join them; constant sizes vectorise."""
    if size == 8:
        _transpose(source, target, length >> 3, 8, split)
    elif size == 4:
        _transpose(source, target, length >> 2, 4, split)
    elif size == 2:
        _transpose(source, target, length >> 1, 2, split)
    else:
        _transpose(source, target, length, 1, split)


@inline
def _checksum(data: U8, length: int) -> int:
    words = view(data, np.int64)
    total = length
    for i in range(length >> 3):
        total += (words[i] ^ (words[i] >> 29)) * (2 * i + 1)
    for i in range(length & ~7, length):
        total += wide(data[i]) * (2 * i + 1)
    return wide(total)


class Cargo(NamedTuple):
    """Bytes to pack or to unpack, with room to do it in."""

    data: U8
    length: int
    #: The bytes in one value.
    item: int
    #: The values in a row of a map, or 0.
    row: int
    #: As long as `data`, and `HEADER` longer.
    planes: U8
    packed: U8


@inline
def _compress_planes(c: Functions, cargo: Cargo, start: int, length: int) -> int:
    """Compress some data into the payload; return its length, or 0 if it saves too little."""
    _planes(at(cargo.data, start), cargo.planes, length, cargo.item, True)
    payload = at(cargo.packed, HEADER)
    room = length - 1 - length // _WORTH
    if cargo.row:
        return compress_rows(cargo.planes, length, cargo.row, payload, room)
    used = call(c.compress, address(cargo.planes), address(payload), length, room)
    return max(0, wide(np.int32(used)))


@outline
def pack(c: Functions, cargo: Cargo) -> int:
    """Fill `cargo.packed` from `cargo.data`, and return the bytes used."""
    data = cargo.data
    length = cargo.length
    packed = cargo.packed
    payload = at(packed, HEADER)
    used = 0
    if c.compress:
        middle = (length >> 1) & -8
        if length < 4 * _SAMPLE or _compress_planes(c, cargo, middle, _SAMPLE):
            used = _compress_planes(c, cargo, 0, length)
    if used == 0:
        used = length
        _planes(data, payload, length, 1, True)
    view(packed, np.int32)[0] = used
    view(packed, np.int32)[1] = length
    view(packed, np.int64)[1] = _checksum(payload, used)
    return HEADER + used


@outline
def unpack(c: Functions, cargo: Cargo, have: int) -> bool:
    """Undo `pack`; false if the `have` packed bytes are not what it wrote."""
    data, length, item, row, planes, packed = cargo
    payload = at(packed, HEADER)
    used = wide(view(packed, np.int32)[0])
    if have < HEADER or used != have - HEADER or view(packed, np.int32)[1] != length:
        return False
    if view(packed, np.int64)[1] != _checksum(payload, used):
        return False
    if used == length:
        _planes(payload, data, length, 1, False)
        return True
    if row:
        is_whole = expand_rows(payload, row, planes, length) == used
    else:
        got = call(c.decompress, address(payload), address(planes), used, length)
        is_whole = wide(np.int32(got)) == length
    _planes(planes, data, length, item, False)
    return is_whole


@kernel
def _pack(c: Functions, cargo: Cargo) -> int:
    """`pack`, for Python."""
    return pack(c, cargo)


@kernel
def _unpack(c: Functions, cargo: Cargo, have: int) -> int:
    """`unpack`, for Python."""
    return wide(unpack(c, cargo, have))


def damaged(where: str) -> ThalwegError:
    """The error for scratch data that fails its check."""
    return ThalwegError(f"The scratch file {where} is damaged")


def check_moved(code: int, path: str) -> None:
    """Raise the error that a result of `move_bytes` on a scratch file stands for, if any."""
    if code == DAMAGED:
        raise damaged(path) from None
    if code:
        raise failure(OSError(code, os.strerror(code)), os.path.dirname(path)) from None


def room(size: int) -> Array:
    """This thread's buffer for packed bytes."""
    return _PACKED(size)


def encode(array: Array) -> Array:
    """The packed bytes of an array, in this thread's `room`."""
    data = array.reshape(-1).view(np.uint8)
    size = data.size
    cargo = Cargo(data, size, array.itemsize, 0, _PLANES(size), room(size + HEADER))
    return cargo.packed[: (_pack if size > _BRIEF else _pack.brief)(c_functions(), cargo)]


def decode(packed: Array, dtype: np.dtype[np.generic], where: str) -> Array:
    """The flat array that `encode` packed; `where` names it in an error."""
    length = int(packed[4:8].view(np.int32)[0]) if packed.size >= HEADER else -1
    # LZ4 cannot shrink anything by more than 255 times.
    if not 0 <= length <= 256 * packed.size or length % dtype.itemsize:
        raise damaged(where)
    data = np.empty(length, np.uint8)
    cargo = Cargo(data, length, dtype.itemsize, 0, _PLANES(length), packed)
    if not (_unpack if length > _BRIEF else _unpack.brief)(c_functions(), cargo, packed.size):
        raise damaged(where)
    return data.view(dtype)
