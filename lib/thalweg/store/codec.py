"""The scratch format of a block or page: a header, then LZ4 of its byte planes.

The header holds the payload's length, the original length and a checksum. Kernels
call the LZ4 of the `lz4` package directly if it exports it, so that a page fault needs
no Python.
"""

import contextlib
import ctypes
import functools

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.native.kernel import I64, U8, Array, inline, kernel, outline
from thalweg.native.primitives import address, at, call, view, wide
from thalweg.store.temp import temp
from thalweg.system import files

HEADER = 16
#: Up to this many bytes take only microseconds.
_BRIEF = 16_384
#: Places in the table of C functions.
COMPRESS, DECOMPRESS, PREAD, PWRITE, ERRNO = range(5)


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

    with contextlib.suppress(OSError, AttributeError):
        library = ctypes.CDLL(lz4.block._block.__file__)
        names = "LZ4_compress_default", "LZ4_decompress_safe"
        return [files.address_of(library[name]) for name in names]
    return [files.as_c_function(function) for function in (_compress, _decompress)]


@functools.cache
def c_functions(compress: bool = True) -> Array:
    """The addresses of the C functions that kernels call."""
    return np.array([_lz4()[0] * compress, _lz4()[1], *files.c_file_functions()], np.int64)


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
    return total


@outline
def pack(c: I64, data: U8, length: int, size: int, planes: U8, packed: U8) -> int:
    """Pack `length` bytes of items of `size` bytes; return the bytes used."""
    payload = at(packed, HEADER)
    used = 0
    if c[COMPRESS]:
        _planes(data, planes, length, size, True)
        used = call(c[COMPRESS], address(planes), address(payload), length, length - 1)
        used = wide(np.int32(used))
    if used <= 0:
        used = length
        _planes(data, payload, length, 1, True)
    view(packed, np.int32)[0] = used
    view(packed, np.int32)[1] = length
    view(packed, np.int64)[1] = _checksum(payload, used)
    return HEADER + used


@outline
def unpack(c: I64, packed: U8, have: int, size: int, planes: U8, data: U8, length: int) -> bool:
    """Undo `pack`; false if the `have` bytes are not what it wrote."""
    payload = at(packed, HEADER)
    used = wide(view(packed, np.int32)[0])
    if have < HEADER or used != have - HEADER or view(packed, np.int32)[1] != length:
        return False
    if view(packed, np.int64)[1] != _checksum(payload, used):
        return False
    if used == length:
        _planes(payload, data, length, 1, False)
        return True
    got = call(c[DECOMPRESS], address(payload), address(planes), used, length)
    _planes(planes, data, length, size, False)
    return wide(np.int32(got)) == length


@kernel
def _pack(c: I64, data: U8, length: int, size: int, planes: U8, packed: U8) -> int:
    return pack(c, data, length, size, planes, packed)


@kernel
def _unpack(c: I64, packed: U8, have: int, size: int, planes: U8, data: U8, length: int) -> int:
    return wide(unpack(c, packed, have, size, planes, data, length))


def damaged(where: str) -> ThalwegError:
    """The error for scratch data that fails its check."""
    return ThalwegError(f"The scratch file {where} is damaged")


def encode(array: Array) -> Array:
    """The packed bytes of an array, valid until this thread's next call."""
    data = array.reshape(-1).view(np.uint8)
    planes = temp("planes", data.size, np.uint8)
    packed = temp("packed", data.size + HEADER, np.uint8)
    run = _pack if data.size > _BRIEF else _pack.brief
    return packed[: run(c_functions(), data, data.size, array.itemsize, planes, packed)]


def decode(packed: Array, dtype: np.dtype[np.generic], where: str) -> Array:
    """The flat array that `encode` packed; `where` names it in an error."""
    length = int(packed[4:8].view(np.int32)[0]) if packed.size >= HEADER else -1
    # LZ4 cannot shrink anything by more than 255 times.
    if not 0 <= length <= 256 * packed.size or length % dtype.itemsize:
        raise damaged(where)
    data = np.empty(length, np.uint8)
    planes = temp("planes", length, np.uint8)
    run = _unpack if length > _BRIEF else _unpack.brief
    if not run(c_functions(), packed, packed.size, dtype.itemsize, planes, data, length):
        raise damaged(where)
    return data.view(dtype)
