"""Memory that kernels allocate and share. A *buffer* is the address of its first byte.

Before that byte lie the address of its pool or 0, the number of its users, and its length. The
last user frees it.
"""

import numpy as np

from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import add_atomically, array_at, at, call, state_at
from thalweg.store.codec import Functions
from thalweg.store.pool import Pool, return_run, take_run

_HEADER = 32
#: The places of the header's words.
_POOL, _USERS, _LENGTH = -3, -2, -1
#: Buffers up to this size, such as rims, are from the C heap.
SMALL = 16_384


@outline
def new_buffer(c: Functions, pool: int, length: int) -> int:
    """A buffer with one user and no values yet, or 0 if the system has no memory.

    `pool` is the address of the one to try first, or 0.
    """
    start = take_run(state_at(pool, Pool), _HEADER + length) if pool and length > SMALL else 0
    if start == 0:
        pool = 0
        start = call(c.allocate, _HEADER + length)
    if start == 0:
        return 0
    words = array_at(start + _HEADER, np.int64)
    words[_POOL] = pool
    words[_USERS] = 1
    words[_LENGTH] = length
    return start + _HEADER


@inline
def length_of(buffer: int) -> int:
    """The bytes in a buffer."""
    return array_at(buffer, np.int64)[_LENGTH]


@inline
def users_of(buffer: int) -> int:
    """The users of a buffer, a moment ago."""
    return array_at(buffer, np.int64)[_USERS]


@inline
def retain(buffer: int) -> None:
    """Count one more user."""
    add_atomically(at(array_at(buffer, np.int64), _USERS), 1)


@outline
def release(c: Functions, buffer: int) -> None:
    """Count one user less. 0 stands for no buffer."""
    words = array_at(buffer, np.int64)
    if buffer and add_atomically(at(words, _USERS), -1) == 0:
        if words[_POOL]:
            return_run(state_at(words[_POOL], Pool), buffer - _HEADER)
        else:
            call(c.free, buffer - _HEADER)
