"""What the block store knows of its blocks, and the order in which it evicts them.

A *family* is a set of numbered blocks, such as the tiles of one map. It finds each block's
`Entry` through a hash table with chains. The entries of the blocks in memory are also linked
into two lists that all families share, one for large blocks and one for small ones.

Always: a family has at most one entry for a number, and no two entries have the same version.
    A list runs from the block to evict first to the one to evict last, and `Cache.used` counts
    its bytes. The functions here need the cache's lock, except `lock` and `allocate`.
Cost: constant time on average for each block, as a table doubles when it is full.
"""

import errno

import numpy as np

from thalweg.native.arrays import set_all
from thalweg.native.callees import Callee, invoke
from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import address, array_at, call, state_at, words_in
from thalweg.native.types import I64, State
from thalweg.store.buffers import SMALL, length_of, new_buffer, release, users_of
from thalweg.store.codec import Functions
from thalweg.store.pool import Pool
from thalweg.store.scratch import Traffic

#: Bytes of bookkeeping for each cached block.
OVERHEAD = 200
_SLAB = 512
#: Eviction passes over so many blocks that are in use.
_MOST_SPARED = 32
NO_MEMORY = errno.ENOMEM


class Cache(State):
    """The part of a store that all its families share."""

    c: Functions
    pool: Pool
    lock: int
    traffic: Traffic
    #: The bytes that blocks may take.
    room: int
    #: For large blocks and for `SMALL` ones: their bytes, and both ends of their list. Small
    #: ones cost as much to load, and are safe while they fill under a third of the cache.
    used: I64
    oldest: I64
    newest: I64
    hits: int
    #: The bytes that have entered and left.
    come: int
    gone: int
    #: The bytes that have entered since `tidy` was called.
    added_since_tidy: int
    #: Unless the second is 0: the file of `memory.open_gauge`, and the pages that the process
    #: may hold before `tidy` has anything to do.
    gauge: int
    most_pages: int
    #: Counts the blocks that were put, to tell their versions apart.
    clock: int
    is_halted: int
    #: Whether the file system has refused to take back a part of a file.
    cannot_punch: int
    #: Python's functions of the address of a family or a file; see `blocks.Store`.
    fail: Callee
    create: Callee
    remove: Callee
    tidy: Callee
    #: Whether Python keeps the files, with these functions; see `shared`.
    is_shared: int
    load: Callee
    save: Callee


class Family(State):
    """Blocks by number, such as those of one map, and their files."""

    cache: Cache
    #: The bytes in one value, and the functions with which a block is packed.
    item: int
    packer: Functions
    #: A buffer with the first `Entry` of each of `slots` chains, and the number of entries.
    chains: int
    slots: int
    entries: int
    #: Entries come in slabs, as single ones would pin the pages between freed blocks. The
    #: last slab, whose first word leads to the one before; and a chain of unused entries.
    slabs: int
    unused: int
    #: The addresses of `extents.File`: so many `lanes` for each of so many `stripes`.
    files: I64
    lanes: int
    stripes: int
    #: Whether a thread is giving their free room back.
    is_returning: int
    #: For a map: the size of a tile, the number of them, and the bits of a blank value.
    height: int
    width: int
    down: int
    across: int
    blank: int
    #: The address of the family that keeps its rims, or 0.
    rims: int


class Entry(State):
    """One block. It is in memory, in one of its family's files, or both."""

    family: int
    number: int
    version: int
    length: int
    #: Its buffer or 0; and, unless `size` is 0, the address of its file and its place there.
    data: int
    file: int
    offset: int
    size: int
    #: The addresses of the next in its chain, and of its neighbours in the order of use.
    following: int
    older: int
    newer: int
    is_listed: int


@inline
def lock(cache: Cache) -> None:
    """Wait for the cache's lock. Its holder must not wait for Python."""
    call(cache.c.acquire, cache.lock, 1)


@inline
def unlock(cache: Cache) -> None:
    """Give the lock back."""
    call(cache.c.release, cache.lock)


@outline
def allocate(family: Family, length: int, is_locked: bool) -> int:
    """A new buffer. If there is no memory, the lock is given back and the kernel fails."""
    buffer = new_buffer(family.cache.c, address(family.cache.pool), length)
    if buffer == 0:
        if is_locked:
            unlock(family.cache)
        invoke(family.cache.fail, address(family), NO_MEMORY)
    return buffer


@inline
def _chain(family: Family, number: int) -> I64:
    """The start of a number's chain. Most numbers are consecutive."""
    slot = (number + (number >> 32) * 40_503) & (family.slots - 1)
    return array_at(family.chains + 8 * slot, np.int64)


@outline
def look_up(family: Family, number: int) -> int:
    """The address of a block's entry, or 0."""
    where = _chain(family, number)[0] if family.slots else 0
    while where and state_at(where, Entry).number != number:
        where = state_at(where, Entry).following
    return where


@inline
def _link(family: Family, entry: Entry) -> None:
    chain = _chain(family, entry.number)
    entry.following = chain[0]
    chain[0] = address(entry)


@inline
def _add_chains(family: Family) -> None:
    old = family.chains
    old_slots = family.slots
    slots = max(16, 2 * family.slots)
    family.chains = allocate(family, 8 * slots, True)
    family.slots = slots
    set_all(array_at(family.chains, np.int64), slots, 0)
    for slot in range(old_slots):
        where = array_at(old, np.int64)[slot]
        while where:
            entry = state_at(where, Entry)
            where = entry.following
            _link(family, entry)
    release(family.cache.c, old)


@inline
def _add_slab(family: Family) -> None:
    size = 8 * words_in(Entry)
    count = min(_SLAB, 4 + family.entries)
    slab = allocate(family, 8 + count * size, True)
    array_at(slab, np.int64)[0] = family.slabs
    family.slabs = slab
    for where in range(slab + 8, slab + 8 + count * size, size):
        entry = state_at(where, Entry)
        entry.following = family.unused
        family.unused = where


@outline
def free_index(family: Family) -> None:
    """Give back the memory of a family that has no entries left."""
    while family.slabs:
        slab = family.slabs
        family.slabs = array_at(family.slabs, np.int64)[0]
        release(family.cache.c, slab)
    release(family.cache.c, family.chains)
    family.chains = family.slots = family.unused = 0


@outline
def new_entry(family: Family, number: int) -> Entry:
    """Add the entry of a number that has none."""
    if family.entries == family.slots:
        _add_chains(family)
    if family.unused == 0:
        _add_slab(family)
    where = family.unused
    family.unused = state_at(family.unused, Entry).following
    set_all(array_at(where, np.int64), words_in(Entry), 0)
    entry = state_at(where, Entry)
    family.entries += 1
    family.cache.clock += 1
    entry.family = address(family)
    entry.number = number
    entry.version = family.cache.clock
    _link(family, entry)
    return entry


@outline
def delete_entry(family: Family, entry: Entry) -> None:
    """Remove an entry that has no buffer and no place in the file."""
    chain = _chain(family, entry.number)
    if chain[0] == address(entry):
        chain[0] = entry.following
    else:
        before = state_at(chain[0], Entry)
        while before.following != address(entry):
            before = state_at(before.following, Entry)
        before.following = entry.following
    family.entries -= 1
    entry.following = family.unused
    family.unused = address(entry)


@outline
def enlist(cache: Cache, entry: Entry, is_spent: bool) -> None:
    """Count a block in memory as the last to be evicted or, if large and spent, the first."""
    small = np.int64(length_of(entry.data) <= SMALL)
    if is_spent and not small:
        entry.older = 0
        entry.newer = cache.oldest[small]
    else:
        entry.older = cache.newest[small]
        entry.newer = 0
    before = state_at(entry.older, Entry)
    after = state_at(entry.newer, Entry)
    if entry.older:
        before.newer = address(entry)
    else:
        cache.oldest[small] = address(entry)
    if entry.newer:
        after.older = address(entry)
    else:
        cache.newest[small] = address(entry)
    entry.is_listed = 1
    cache.used[small] += entry.length + OVERHEAD


@outline
def unlist(cache: Cache, entry: Entry) -> None:
    """Undo `enlist`, if it was done."""
    if not entry.is_listed:
        return
    small = np.int64(entry.length <= SMALL)
    before = state_at(entry.older, Entry)
    after = state_at(entry.newer, Entry)
    if entry.older:
        before.newer = entry.newer
    else:
        cache.oldest[small] = entry.newer
    if entry.newer:
        after.older = entry.older
    else:
        cache.newest[small] = entry.older
    entry.is_listed = 0
    cache.used[small] -= entry.length + OVERHEAD


@inline
def next_victim(cache: Cache) -> int:
    """The address of the entry to evict, or 0 if the cache need not or cannot shrink."""
    if cache.used[0] + cache.used[1] <= cache.room:
        return 0
    first = cache.oldest[np.int64(3 * cache.used[1] > cache.room and cache.used[1] > 0)]
    where = first
    for _ in range(_MOST_SPARED):
        if where == 0 or users_of(state_at(where, Entry).data) == 1:
            break
        where = state_at(where, Entry).newer
    return where if where else first
