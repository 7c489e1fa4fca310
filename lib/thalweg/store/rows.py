"""Moving a rectangle of cells to or from a scratch file that is in row-major order."""

import os
from typing import NamedTuple

from thalweg.native.kernel import kernel
from thalweg.native.primitives import call
from thalweg.native.types import Array
from thalweg.store import codec
from thalweg.store.codec import Functions, last_error
from thalweg.store.scratch import failure

_SHORT = -1


class _Side(NamedTuple):
    """Where the first row is, in memory or in the file, and the bytes to the next."""

    start: int
    stride: int


@kernel
def _move(
    c: Functions, put: int, file: int, there: _Side, here: _Side, rows: int, length: int
) -> int:
    """Write or read rows of `length` bytes; return 0, `_SHORT`, or the system's error."""
    for row in range(rows):
        done = 0
        while done < length:
            memory, offset = here.start + row * here.stride, there.start + row * there.stride
            moved = call(
                c.pwrite if put else c.pread, file, memory + done, length - done, offset + done
            )
            if moved <= 0:
                return last_error(c) if moved else _SHORT
            done += moved
    return 0


def move_rows(file: int, path: str, offset: int, stride: int, cells: Array, put: bool) -> None:
    """Write or read the rows of `cells`, from `offset` and `stride` bytes apart."""
    assert cells[0].flags.c_contiguous
    sides = _Side(offset, stride), _Side(cells.ctypes.data, cells.strides[0])
    code = _move(codec.c_functions(), put, file, *sides, len(cells), cells[0].nbytes)
    if code == _SHORT:
        raise codec.damaged(path)
    if code:
        raise failure(OSError(code, os.strerror(code)), os.path.dirname(path))
