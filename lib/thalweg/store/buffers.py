"""Memory that kernels allocate and share. A *buffer* is the address of its first byte.

Before that byte lie the number of its users, and its length. The last user frees it.
"""

import numpy as np

from thalweg.native.kernel import inline
from thalweg.native.primitives import add_atomically, array_at, call
from thalweg.store.codec import Functions

_HEADER = 16


@inline
def new_buffer(c: Functions, length: int) -> int:
    """A buffer with one user and no values yet, or 0 if the system has no memory."""
    start = call(c.allocate, _HEADER + length, 0, 0, 0)
    if start == 0:
        return 0
    header = array_at(start, np.int64)
    header[0], header[1] = 1, length
    return start + _HEADER


@inline
def length_of(buffer: int) -> int:
    """The bytes in a buffer."""
    return array_at(buffer, np.int64)[-1]


@inline
def users_of(buffer: int) -> int:
    """The users of a buffer, a moment ago."""
    return array_at(buffer, np.int64)[-2]


@inline
def retain(buffer: int) -> None:
    """Count one more user."""
    add_atomically(array_at(buffer - _HEADER, np.int64), 1)


@inline
def release(c: Functions, buffer: int) -> None:
    """Count one user less. 0 stands for no buffer."""
    if buffer and add_atomically(array_at(buffer - _HEADER, np.int64), -1) == 0:
        call(c.free, buffer - _HEADER, 0, 0, 0)
