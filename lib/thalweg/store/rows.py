"""Moving a rectangle of cells to or from a scratch file that is in row-major order."""

import os

import numpy as np

from thalweg.native.kernel import I64, Array, kernel
from thalweg.native.primitives import call, view, wide
from thalweg.store import codec
from thalweg.store.codec import ERRNO, PREAD, PWRITE
from thalweg.store.scratch import failure

_SHORT = -1


@kernel
def _move(
    c: I64,
    function: int,
    file: int,
    offset: int,
    file_stride: int,
    memory: int,
    stride: int,
    rows: int,
    length: int,
) -> int:
    """Return 0, `_SHORT` at the end of the file, or the system's error."""
    for row in range(rows):
        done = 0
        while done < length:
            here, there = memory + row * stride + done, offset + row * file_stride + done
            moved = call(c[function], file, here, length - done, there)
            if moved == 0:
                return _SHORT
            if moved < 0:
                return wide(view(call(c[ERRNO], 0, 0, 0, 0), np.int32)[0])
            done += moved
    return 0


def move_rows(file: int, path: str, offset: int, stride: int, cells: Array, put: bool) -> None:
    """Write or read the rows of `cells`, from `offset` and `stride` bytes apart."""
    rows, length = cells.shape[0], cells.shape[1] * cells.itemsize
    assert cells[0].flags.c_contiguous
    memory = cells.ctypes.data, cells.strides[0]
    function = PWRITE if put else PREAD
    code = _move(codec.c_functions(), function, file, offset, stride, *memory, rows, length)
    if code == _SHORT:
        raise codec.damaged(path)
    if code:
        raise failure(OSError(code, os.strerror(code)), os.path.dirname(path))
