"""The one kernel through which Python and all other kernels reach the block store."""

from thalweg.native.kernel import kernel
from thalweg.native.primitives import state_at
from thalweg.store.buffers import length_of, release
from thalweg.store.caching import (
    AGAIN,
    IN_PASSING,
    adopt,
    clear,
    evict,
    find,
    forget,
    keep,
    remember,
)
from thalweg.store.extents import File, detach
from thalweg.store.halos import fill_halo, keep_rim, make_blank
from thalweg.store.index import Family, allocate

UNCHECKED = True
#: What can be asked. Those that only `TRY` answer `MUST_WAIT` in place of using a file.
FIND, TRY_FIND, KEEP, PUT_ASIDE, REMEMBER, TRY_REMEMBER, KEEP_RIM, FILL_HALO = range(8)
MAKE_BLANK, ADOPT, ALLOCATE, RELEASE, EVICT, FORGET, DETACH, CLEAR = range(8, 16)


@kernel
def serve(request: int, where: int, number: int, start: int, amount: int) -> tuple[int, int]:
    """Ask something of the family at an address, for a block's number and bytes at `start`.

    `amount` is their length, how a block is asked for, or a count of blocks. Returns the
    answer and, if that is a buffer, its length.
    """
    family = state_at(where, Family)
    answer = 0
    if request <= TRY_FIND:
        answer = find(family, number, amount, request == FIND)
        return answer, length_of(answer) if answer > 0 else 0
    if request <= PUT_ASIDE:
        keep(family, number, start, amount, AGAIN if request == KEEP else IN_PASSING)
    elif request <= TRY_REMEMBER:
        answer = remember(family, number, start, amount, AGAIN, request == REMEMBER)
    elif request == KEEP_RIM:
        keep_rim(family, number, start)
    elif request == FILL_HALO:
        fill_halo(family, number, start)
    elif request == MAKE_BLANK:
        make_blank(family, start)
    elif request == ADOPT:
        adopt(family, number, start)
    elif request == ALLOCATE:
        answer = allocate(family, amount, False)
    elif request == RELEASE:
        release(family.cache.c, start)
    elif request == EVICT:
        evict(family.cache)
    elif request == FORGET:
        forget(family, number, amount)
    elif request == DETACH:
        answer = detach(family, state_at(start, File))
    else:
        answer = clear(family)
    return answer, amount
