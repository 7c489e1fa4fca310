"""Room for blocks on one machine's disk, in a few files for each family.

A file for each block would cost more in system calls than the block takes to copy, and so would
a hole for each freed block. So a file lists its free *pieces*. A new block takes the smallest
piece that fits, or else goes at the end, and much free room is returned to the system in bulk.

One file would not do either, as the system lets only one thread at a time write or free it. So
a family has several files side by side, its *lanes*. Nor can a file be read while room in it is
returned. So a large map is cut into *stripes* of tiles, each with its own lanes. Such a file is
removed once it is empty, for which no thread waits.

Always: blocks and free pieces start at multiples of 4,096 bytes and never overlap, and no two
    free pieces adjoin. `File.free_bytes` is the sum of the free pieces.
Cost: claiming or giving up room looks at every free piece of one file.
"""

import numpy as np

from thalweg.native.callees import invoke
from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import address, array_at, call, copy, state_at, wide
from thalweg.native.types import I64, State
from thalweg.store.buffers import length_of, release
from thalweg.store.index import Family, allocate, lock, unlock
from thalweg.store.scratch import count_scratch
from thalweg.system.files import PUNCH_HOLE

_ALIGNMENT = 4096
#: A file keeps freed room up to so many bytes; while all scratch is about at its peak, only up
#: to one part in so many of its size.
_MOST_SPARE, _SPARE_PART = 64_000_000, 24


class File(State):
    """One of a family's files."""

    #: Its descriptor plus one, or 0; and the threads that are writing to it.
    number: int
    writers: int
    #: Its length, its bytes on disk, and those of them that are free.
    end: int
    on_disk: int
    free_bytes: int
    #: A buffer with the offset and the size of each of so many free pieces.
    spare: int
    spares: int


@inline
def _aligned(size: int) -> int:
    return (size + _ALIGNMENT - 1) & -_ALIGNMENT


@inline
def _piece(file: File, i: int) -> I64:
    """The offset and the size of a free piece."""
    return array_at(file.spare + 16 * i, np.int64)


@inline
def _remove_piece(file: File, i: int) -> None:
    file.spares -= 1
    copy(_piece(file, file.spares), _piece(file, i), 2)


@outline
def claim(family: Family, file: File, size: int) -> int:
    """Under the lock: the offset of the smallest free piece that will do, or of the end."""
    size = _aligned(size)
    best = -1
    least = 2**62
    for i in range(file.spares):
        if size <= _piece(file, i)[1] < least:
            best = i
            least = _piece(file, i)[1]
    if best < 0:
        file.end += size
        file.on_disk += size
        count_scratch(family.cache.traffic, size)
        return file.end - size
    piece = _piece(file, best)
    offset = piece[0]
    piece[0] = offset + size
    piece[1] = least - size
    file.free_bytes -= size
    if least == size:
        _remove_piece(file, best)
    return offset


@outline
def give_up(family: Family, file: File, offset: int, size: int) -> None:
    """Under the lock: undo `claim`. Free pieces that adjoin become one."""
    size = _aligned(size)
    file.free_bytes += size
    for i in range(file.spares - 1, -1, -1):
        piece = _piece(file, i)
        if piece[0] + piece[1] == offset or piece[0] == offset + size:
            offset = min(offset, piece[0])
            size += piece[1]
            _remove_piece(file, i)
    if file.spare == 0 or length_of(file.spare) == 16 * file.spares:
        old = file.spare
        file.spare = allocate(family, 32 * (file.spares + 8), True)
        copy(array_at(old, np.int64), _piece(file, 0), 2 * file.spares)
        release(family.cache.c, old)
    piece = _piece(file, file.spares)
    piece[0] = offset
    piece[1] = size
    file.spares += 1


@inline
def _has_much_spare(family: Family, file: File) -> bool:
    traffic = family.cache.traffic
    most = _MOST_SPARE
    if traffic.scratch_bytes + _MOST_SPARE > traffic.scratch_peak_bytes:
        most = min(most, file.on_disk // _SPARE_PART)
    return file.free_bytes > most


@inline
def _return_piece(family: Family, file: File) -> None:
    """Under the lock, which others have meanwhile: give a free piece to the file system."""
    cache = family.cache
    offset = _piece(file, 0)[0]
    size = _piece(file, 0)[1]
    _remove_piece(file, 0)
    file.free_bytes -= size
    file.writers += 1
    unlock(cache)
    failed = wide(np.int32(call(cache.c.punch, file.number - 1, PUNCH_HOLE, offset, size)))
    lock(cache)
    file.writers -= 1
    if failed:  # The room stays free for later blocks.
        cache.cannot_punch = 1
        give_up(family, file, offset, size)
    else:
        file.on_disk -= size
        count_scratch(cache.traffic, -size)


@inline
def _is_emptied(file: File) -> bool:
    return 0 < file.free_bytes == file.on_disk and file.writers == 0


@inline
def _count_as_gone(family: Family, file: File) -> None:
    release(family.cache.c, file.spare)
    count_scratch(family.cache.traffic, -file.on_disk)
    file.spare = file.spares = file.end = file.on_disk = file.free_bytes = 0


@inline
def detach(family: Family, file: File) -> int:
    """Let go of a file if it is still empty, and return its `number`; or else 0."""
    number = 0
    lock(family.cache)
    if _is_emptied(file):
        number = file.number
        file.number = 0
        _count_as_gone(family, file)
    unlock(family.cache)
    return number


@outline
def return_spare(family: Family) -> None:
    """Without the lock: give back all free room of each file that has much.

    In a file that stays, that can wait for the disk, so no thread joins another that is at it.
    """
    cache = family.cache
    for i in range(family.lanes * family.stripes):
        file = state_at(family.files[i], File)
        if family.stripes > 1:
            if _is_emptied(file):
                invoke(cache.remove, address(family), address(file))
        elif cache.c.punch and not cache.cannot_punch and _has_much_spare(family, file):
            lock(cache)
            if not family.is_returning:
                family.is_returning = 1
                while file.spares and not cache.cannot_punch:
                    _return_piece(family, file)
                family.is_returning = 0
            unlock(cache)


@inline
def least_busy(family: Family, number: int) -> File:
    """Under the lock: of a block's files with the fewest writers, the one that holds least."""
    tiles = family.down * family.across
    stripe = number * family.stripes // tiles if family.stripes > 1 else 0
    first = stripe * family.lanes
    best = state_at(family.files[first], File)
    for i in range(first + 1, first + family.lanes):
        file = state_at(family.files[i], File)
        holds_less = file.on_disk - file.free_bytes < best.on_disk - best.free_bytes
        if file.writers < best.writers or (file.writers == best.writers and holds_less):
            best = file
    return best


@inline
def empty_files(family: Family) -> int:
    """Under the lock: count all of a family's room as gone, and count those who still write."""
    writers = 0
    for i in range(family.lanes * family.stripes):
        file = state_at(family.files[i], File)
        _count_as_gone(family, file)
        writers += file.writers
    return writers
