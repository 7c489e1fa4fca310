"""The cache of blocks: keeping, finding and evicting them, in compiled code for any thread.

A block stays in memory until the cache is over its room. Blocks are then evicted in the order
that `index` keeps: first those that a pass over the tiles has finished with, and then the least
recently used. An evicted block is packed and written to a scratch file, unless it is there
already. One lock guards the cache, but no thread holds it while it packs, reads or writes. So a
thread checks the block's version afterwards, and discards its work if the block was replaced.

Always: a block that was kept is in memory, in a file, or in both, until it is forgotten or
    asked for the `LAST` time. A buffer that `find` gave stays valid until it is released.
Cost: a hit takes a look-up in a hash table. A miss also reads and unpacks one block, and may
    evict others.
Paper: the TiledMatrix of Gomes et al. (2015), sections 3.2.1 and 3.3.
"""

import numpy as np

from thalweg.native.callees import invoke
from thalweg.native.kernel import KernelStopped, inline, outline
from thalweg.native.primitives import address, array_at, call, copy, local, state_at
from thalweg.store.buffers import length_of, release, retain
from thalweg.store.codec import DAMAGED, HEADER, Cargo, move_bytes, pack, unpack
from thalweg.store.extents import File, claim, empty_files, give_up, least_busy, return_spare
from thalweg.store.index import (
    OVERHEAD,
    Cache,
    Entry,
    Family,
    allocate,
    delete_entry,
    enlist,
    free_index,
    lock,
    look_up,
    new_entry,
    next_victim,
    unlist,
    unlock,
)
from thalweg.system.files import WILL_NEED

#: The answer to a caller that may not wait, if it would have to.
MUST_WAIT = -1
#: How a block is next wanted. It may be needed `AGAIN` soon; or never, and leaves the store; or
#: only after all others, as in a pass over the tiles. Those are evicted first: if the least
#: recently used were, a map that nearly fits would be read and written whole in every pass.
AGAIN, LAST, IN_PASSING = range(3)
#: However long a kernel runs, the heap is looked at whenever so many bytes have entered.
_TIDY_EVERY = 24_000_000
_GAUGE_BYTES = 64
_SPACE, _ZERO = b" 0"
#: In a pass, the disk is asked for the block that comes so many after the one that is read.
_AHEAD = 16


@outline
def _unload(cache: Cache, entry: Entry) -> None:
    """Under the lock: let go of an entry's buffer."""
    unlist(cache, entry)
    cache.gone += entry.length
    release(cache.c, entry.data)
    entry.data = 0


@outline
def _forget(family: Family, entry: Entry) -> None:
    """Under the lock: remove a block from memory and from the file."""
    _unload(family.cache, entry)
    if entry.size:
        give_up(family, state_at(entry.file, File), entry.offset, entry.size)
    delete_entry(family, entry)


@inline
def _hold(cache: Cache, entry: Entry, data: int, use: int) -> None:
    """Under the lock: keep a buffer in an entry that has none."""
    retain(data)
    entry.data = data
    entry.length = length_of(data)
    cache.come += entry.length
    cache.added_since_tidy += entry.length
    enlist(cache, entry, use == IN_PASSING)


@outline
def _current(family: Family, number: int, version: int) -> int:
    """Under the lock: the address of a block's entry if it has not been replaced, or 0."""
    where = look_up(family, number)
    return where if where and state_at(where, Entry).version == version else 0


@inline
def _spare_for(family: Family, length: int) -> int:
    """Room to pack or to unpack so many bytes."""
    return allocate(family, 2 * length + HEADER, False)


@inline
def _cargo(family: Family, data: int, spare: int) -> Cargo:
    length = length_of(data)
    planes = array_at(spare, np.uint8)
    packed = array_at(spare + length, np.uint8)
    is_map = length == (family.height + 2) * (family.width + 2) * family.item
    row = family.width + 2 if is_map else 0
    return Cargo(array_at(data, np.uint8), length, family.item, row, planes, packed)


@outline
def _spill(family: Family, file: File, number: int, version: int, data: int) -> None:
    """Write a block to one of its family's files, and take it out of memory."""
    cache = family.cache
    if file.number == 0:
        invoke(cache.create, address(file), 0)
    spare = _spare_for(family, length_of(data))
    cargo = _cargo(family, data, spare)
    size = pack(family.packer, cargo)
    lock(cache)
    offset = claim(family, file, size)
    unlock(cache)
    error = move_bytes(cache.c, True, file.number - 1, address(cargo.packed), size, offset)
    release(cache.c, spare)
    release(cache.c, data)
    lock(cache)
    cache.traffic.scratch_bytes_written += size
    where = _current(family, number, version)
    if where and not error:
        entry = state_at(where, Entry)
        entry.file = address(file)
        entry.offset = offset
        entry.size = size
        _unload(cache, entry)
    else:
        give_up(family, file, offset, size)
    file.writers -= 1
    unlock(cache)
    if error:
        invoke(cache.fail, address(file), error)


@outline
def _resident_pages(cache: Cache) -> int:
    """The process's pages in memory: `memory.resident` for kernels, which lack the GIL."""
    text = local(_GAUGE_BYTES, np.uint8)
    spaces = pages = 0
    for i in range(call(cache.c.pread, cache.gauge, address(text), _GAUGE_BYTES, 0)):
        if text[i] == _SPACE:
            spaces += 1
        elif spaces == 1:
            pages = 10 * pages + text[i] - _ZERO
    return pages


@outline
def evict(cache: Cache) -> None:
    """Take blocks out of memory, until the rest fit."""
    if cache.added_since_tidy > _TIDY_EVERY:
        cache.added_since_tidy = 0
        if cache.most_pages == 0 or _resident_pages(cache) > cache.most_pages:
            invoke(cache.tidy, 0, 0)
    while cache.used[0] + cache.used[1] > cache.room:
        lock(cache)
        where = next_victim(cache)
        if where == 0:
            unlock(cache)
            return
        entry = state_at(where, Entry)
        family = state_at(entry.family, Family)
        number = entry.number
        version = entry.version
        data = entry.data
        if entry.size == 0 and not cache.is_shared:
            unlist(cache, entry)  # It can be found until it is written.
            retain(data)
            file = least_busy(family, number)
            file.writers += 1
            unlock(cache)
            _spill(family, file, number, version, data)
            continue
        if entry.size:
            _unload(cache, entry)
        else:
            _forget(family, entry)
        unlock(cache)


@outline
def _insert(family: Family, number: int, data: int, use: int) -> None:
    lock(family.cache)
    where = look_up(family, number)
    if where:
        _forget(family, state_at(where, Entry))
    _hold(family.cache, new_entry(family, number), data, use)
    unlock(family.cache)


@outline
def remember(
    family: Family, number: int, start: int, length: int, use: int, waits: bool
) -> int:
    """Put a copy of some bytes into the cache, in place of any block of that number."""
    cache = family.cache
    if not waits and cache.used[0] + cache.used[1] + length + OVERHEAD > cache.room:
        return MUST_WAIT
    data = allocate(family, length, False)
    copy(array_at(start, np.uint8), array_at(data, np.uint8), length)
    _insert(family, number, data, use)
    release(cache.c, data)
    if waits:
        return_spare(family)
        evict(cache)
    return 0


@outline
def keep(family: Family, number: int, start: int, length: int, use: int) -> None:
    """Like `remember`; a shared store also writes the block at once."""
    if family.cache.is_shared:
        block = local(3, np.int64)
        block[0] = number
        block[1] = start
        block[2] = length
        invoke(family.cache.save, address(family), address(block))
    else:
        remember(family, number, start, length, use, True)


@outline
def adopt(family: Family, number: int, data: int) -> None:
    """Like `keep`, for a buffer that nobody will change any more, which needs no copy."""
    if family.cache.is_shared:
        keep(family, number, data, length_of(data), AGAIN)
    else:
        _insert(family, number, data, AGAIN)
        evict(family.cache)


@outline
def _fetch_ahead(family: Family, number: int) -> None:
    """Have the system begin to fetch a block, if it is only in a file."""
    cache = family.cache
    lock(cache)
    where = look_up(family, number)
    entry = state_at(where, Entry)
    if where == 0 or entry.data or cache.c.advise == 0:
        unlock(cache)
        return
    file = state_at(entry.file, File)
    offset = entry.offset
    size = entry.size
    unlock(cache)
    call(cache.c.advise, file.number - 1, offset, size, WILL_NEED)


@inline
def _read_back(family: Family, entry: Entry, use: int) -> int:
    """Give the lock back, and read a block; 0 if it was replaced meanwhile."""
    cache = family.cache
    number = entry.number
    version = entry.version
    length = entry.length
    offset = entry.offset
    size = entry.size
    file = state_at(entry.file, File)
    cache.traffic.scratch_bytes_read += size
    cache.traffic.cache_misses += 1
    unlock(cache)
    if use != AGAIN:
        _fetch_ahead(family, number + _AHEAD)
    data = allocate(family, length, False)
    spare = _spare_for(family, length)
    cargo = _cargo(family, data, spare)
    error = move_bytes(cache.c, False, file.number - 1, address(cargo.packed), size, offset)
    if not error and not unpack(cache.c, cargo, size):
        error = DAMAGED
    release(cache.c, spare)
    lock(cache)
    where = _current(family, number, version)
    if where and not error:
        if use == LAST:
            _forget(family, state_at(where, Entry))
        elif state_at(where, Entry).data == 0:
            _hold(cache, state_at(where, Entry), data, use)
        unlock(cache)
        return data
    unlock(cache)
    release(cache.c, data)
    if where:
        invoke(cache.fail, address(file), error)
    return 0


@inline
def _use_cached(family: Family, entry: Entry, use: int) -> int:
    """Use a block that is in memory, and give the lock back."""
    cache = family.cache
    data = entry.data
    cache.hits += 1
    retain(data)
    if use == LAST:
        _forget(family, entry)
    elif entry.is_listed:
        unlist(cache, entry)
        enlist(cache, entry, use == IN_PASSING)
    unlock(cache)
    return data


@outline
def find(family: Family, number: int, use: int, waits: bool) -> int:
    """A block's buffer, for the caller to release, or 0."""
    cache = family.cache
    data = 0
    while data == 0:
        if cache.is_halted:
            raise KernelStopped
        lock(cache)
        where = look_up(family, number)
        entry = state_at(where, Entry)
        if where and entry.data and not (use == LAST and entry.size):
            return _use_cached(family, entry, use)
        if where == 0 and not cache.is_shared:
            unlock(cache)
            return 0
        if not waits:
            unlock(cache)
            return MUST_WAIT
        if where and entry.data:
            data = _use_cached(family, entry, use)
        elif where:
            data = _read_back(family, entry, use)
        else:
            unlock(cache)
            data = invoke(cache.load, address(family), number)
            if data == 0:
                return 0
            if use != LAST:
                _insert(family, number, data, AGAIN)
    return_spare(family)
    evict(cache)
    return data


@outline
def forget(family: Family, first: int, count: int) -> None:
    """Remove the blocks that a family has of `count` numbers, without reading them."""
    for number in range(first, first + count):
        lock(family.cache)
        where = look_up(family, number)
        if where:
            _forget(family, state_at(where, Entry))
        unlock(family.cache)
    return_spare(family)


@outline
def clear(family: Family) -> int:
    """Forget all blocks of a family. Return how many threads still write to its files."""
    cache = family.cache
    lock(cache)
    for slot in range(family.slots):
        while array_at(family.chains, np.int64)[slot]:
            entry = state_at(array_at(family.chains, np.int64)[slot], Entry)
            _unload(cache, entry)
            delete_entry(family, entry)
    free_index(family)
    writers = empty_files(family)
    unlock(cache)
    return writers
