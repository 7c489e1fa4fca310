"""The memory of a store's large blocks: runs of pages in one mapping.

Blocks of many sizes come and go. The C heap would put a new one into the hole that fits best,
even if it has returned that hole's pages to the system. A cache that keeps evicting would then
touch new pages all the time, and have the heap trimmed as often, while all threads wait.

Here a hole is *warm* if its pages are in memory and *cold* if not. A block takes the shortest
warm hole that fits, and a cold one only if there is none. A freed block leaves a warm hole, and
`cool` makes the warm holes cold.

Always: each page but the first and the last is in one run, which is used, warm or cold. Each
    hole is in the list of its kind and length, and no two holes of one kind adjoin.
Cost: freeing takes constant time. Taking looks at the heads of at most `LONGEST` lists of each
    kind, however many holes there are. The tables take 16 bytes for each page.
"""

import contextlib

import numpy as np

from thalweg.native.kernel import address_of, inline, kernel, outline
from thalweg.native.primitives import call, wide
from thalweg.native.types import I32, State
from thalweg.system import memory, threads

UNCHECKED = True
PAGE = 4096
#: The most pages in a run. All longer holes share the list of this length.
LONGEST = 511
#: The kinds of runs.
_USED, _WARM, _COLD = range(3)
#: Ends a list. No run starts at the first page or at the last.
_NONE = 0
_MOST_PAGES = 2**31 - 2


class Pool(State):
    """Runs of pages, each known by its first."""

    #: The address of the first page.
    start: int
    #: A `threads.CLock` with its functions, and the address of madvise.
    lock: int
    acquire: int
    release: int
    advise: int
    #: At the first and at the last page of each run: its length and its kind.
    lengths: I32
    kinds: I32
    #: For each kind and length the first hole, and for each hole its neighbours in that list.
    firsts: I32
    before: I32
    after: I32


@inline
def _lock(pool: Pool) -> None:
    call(pool.acquire, pool.lock, 1)


@inline
def _unlock(pool: Pool) -> None:
    call(pool.release, pool.lock)


@inline
def _list_of(kind: int, length: int) -> int:
    return kind * (LONGEST + 1) + min(length, LONGEST)


@inline
def _mark(pool: Pool, run: int, length: int, kind: int) -> None:
    for page in (run, run + length - 1):
        pool.lengths[page] = length
        pool.kinds[page] = kind


@outline
def _unlist(pool: Pool, hole: int) -> int:
    """Take a hole out of its list, and return its length."""
    before = pool.before[hole]
    after = pool.after[hole]
    pool.before[after] = before
    if before == _NONE:
        pool.firsts[_list_of(wide(pool.kinds[hole]), wide(pool.lengths[hole]))] = after
    else:
        pool.after[before] = after
    return wide(pool.lengths[hole])


@outline
def _add_hole(pool: Pool, run: int, length: int, kind: int) -> None:
    """Make a run a hole, together with any of its kind that adjoin it."""
    if pool.kinds[run + length] == kind:
        length += _unlist(pool, run + length)
    if pool.kinds[run - 1] == kind:
        run -= pool.lengths[run - 1]
        length += _unlist(pool, run)
    _mark(pool, run, length, kind)
    first = pool.firsts[_list_of(kind, length)]
    pool.before[run] = _NONE
    pool.after[run] = first
    pool.before[first] = run
    pool.firsts[_list_of(kind, length)] = run


@inline
def _best_hole(pool: Pool, kind: int, length: int) -> int:
    """The newest of the shortest holes of a kind that have so many pages, or `_NONE`."""
    for place in range(_list_of(kind, length), _list_of(kind, LONGEST) + 1):
        if pool.firsts[place] != _NONE:
            return wide(pool.firsts[place])
    return _NONE


@outline
def take_run(pool: Pool, size: int) -> int:
    """The address of a run of at least `size` bytes; 0 if that is too long, or none is left."""
    length = (size + PAGE - 1) // PAGE
    if length > LONGEST:
        return 0
    _lock(pool)
    run = _best_hole(pool, _WARM, length)
    if run == _NONE:
        run = _best_hole(pool, _COLD, length)
    if run != _NONE:
        kind = wide(pool.kinds[run])
        rest = _unlist(pool, run) - length
        _mark(pool, run, length, _USED)
        if rest:
            _add_hole(pool, run + length, rest, kind)
    _unlock(pool)
    return 0 if run == _NONE else pool.start + PAGE * run


@outline
def return_run(pool: Pool, where: int) -> None:
    """Undo `take_run`."""
    run = (where - pool.start) // PAGE
    _lock(pool)
    _add_hole(pool, run, wide(pool.lengths[run]), _WARM)
    _unlock(pool)


@kernel
def _open(pool: Pool, pages: int) -> None:
    """Make one cold hole of all pages but the first and the last."""
    _add_hole(pool, 1, pages - 2, _COLD)


@kernel
def _cool(pool: Pool, advice: int) -> None:
    """Give the pages of warm holes back to the system, while other threads go on."""
    _lock(pool)
    for place in range(_list_of(_WARM, 1), _list_of(_WARM, LONGEST) + 1):
        while pool.firsts[place] != _NONE:
            run = wide(pool.firsts[place])
            length = _unlist(pool, run)
            _mark(pool, run, length, _USED)
            _unlock(pool)
            call(pool.advise, pool.start + PAGE * run, PAGE * length, advice)
            _lock(pool)
            _add_hole(pool, run, length, _COLD)
    _unlock(pool)


def new_pool(size: int) -> Pool:
    """A pool of about `size` bytes, which take no memory before they are used.

    It has no room if the system refuses so many, or cannot take single pages back.
    """
    pool = Pool(firsts=np.zeros(_list_of(_COLD, LONGEST) + 1, np.int32))
    pool.held["lock"] = lock = threads.CLock()
    pool.lock = lock.address
    pool.acquire, pool.release = threads.c_lock_functions()
    pool.advise = memory.c_advise(PAGE)
    pages = min(size // PAGE, _MOST_PAGES)
    if pool.advise and pages > 2:
        with contextlib.suppress(OSError):
            tables = np.frombuffer(memory.reserve(16 * pages), np.int32).reshape(4, pages)
            pool.lengths, pool.kinds, pool.before, pool.after = tables
            pool.held["pages"] = mapping = memory.reserve(PAGE * pages)
            memory.prefer_huge_pages(mapping, True)
            pool.start = address_of(mapping)
            _open(pool, pages)
    return pool


def cool(pool: Pool) -> None:
    """Return the memory that no block has to the system."""
    if pool.start:
        # The system would fill the holes in again, to make huge pages.
        memory.prefer_huge_pages(pool.held["pages"], False)
        _cool(pool, memory.FREE_PAGES)
