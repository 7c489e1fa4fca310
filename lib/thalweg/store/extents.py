"""Room for blocks on one machine's disk, in a file for each family.

A file for each block would cost more in system calls than the block takes to copy, and
so would a hole for each freed block. So freed room is used again, or returned in bulk.
"""

import numpy as np

from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import array_at, call, copy, wide
from thalweg.native.types import I64
from thalweg.store.buffers import length_of, release
from thalweg.store.index import Family, allocate, lock, unlock
from thalweg.store.scratch import count_scratch
from thalweg.system.files import PUNCH_HOLE

_ALIGNMENT = 4096
#: A file keeps freed room up to one part in so many of its size, and up to so many bytes.
_SPARE_PART, _MOST_SPARE = 24, 64_000_000


@inline
def _aligned(size: int) -> int:
    return (size + _ALIGNMENT - 1) & -_ALIGNMENT


@inline
def _piece(family: Family, i: int) -> I64:
    """The offset and the size of a free piece."""
    return array_at(family.spare + 16 * i, np.int64)


@inline
def _remove_piece(family: Family, i: int) -> None:
    family.spares -= 1
    copy(_piece(family, family.spares), _piece(family, i), 2)


@outline
def claim(family: Family, size: int) -> int:
    """Under the lock: the offset of the smallest free piece that will do, or of the end."""
    size, best, least = _aligned(size), -1, 2**62
    for i in range(family.spares):
        if size <= _piece(family, i)[1] < least:
            best, least = i, _piece(family, i)[1]
    if best < 0:
        family.end, family.on_disk = family.end + size, family.on_disk + size
        count_scratch(family.cache.traffic, size)
        return family.end - size
    piece = _piece(family, best)
    offset = piece[0]
    piece[0], piece[1], family.idle = offset + size, least - size, family.idle - size
    if least == size:
        _remove_piece(family, best)
    return offset


@outline
def give_up(family: Family, offset: int, size: int) -> None:
    """Under the lock: undo `claim`. Free pieces that adjoin become one."""
    size = _aligned(size)
    family.idle += size
    for i in range(family.spares - 1, -1, -1):
        piece = _piece(family, i)
        if piece[0] + piece[1] == offset or piece[0] == offset + size:
            offset, size = min(offset, piece[0]), size + piece[1]
            _remove_piece(family, i)
    if family.spare == 0 or length_of(family.spare) == 16 * family.spares:
        old = family.spare
        family.spare = allocate(family, 32 * (family.spares + 8), True)
        copy(array_at(old, np.int64), _piece(family, 0), 2 * family.spares)
        release(family.cache.c, old)
    piece = _piece(family, family.spares)
    piece[0], piece[1], family.spares = offset, size, family.spares + 1


@outline
def return_spare(family: Family) -> None:
    """Without the lock: if much room is free, give all of that back to the file system."""
    cache = family.cache
    if cache.c.punch == 0 or family.idle <= min(_MOST_SPARE, family.on_disk // _SPARE_PART):
        return
    lock(cache)
    while family.spares:
        offset, size = _piece(family, 0)[0], _piece(family, 0)[1]
        _remove_piece(family, 0)
        family.idle, family.writers = family.idle - size, family.writers + 1
        unlock(cache)
        failed = wide(np.int32(call(cache.c.punch, family.file - 1, PUNCH_HOLE, offset, size)))
        lock(cache)
        family.writers -= 1
        if not failed:
            family.on_disk -= size
            count_scratch(cache.traffic, -size)
    unlock(cache)
