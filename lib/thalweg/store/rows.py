"""Moving a rectangle of cells to or from a scratch file that is in row-major order."""

from typing import NamedTuple

from thalweg.native.kernel import kernel
from thalweg.native.types import Array
from thalweg.store import codec
from thalweg.store.codec import Functions, move_bytes


class _Side(NamedTuple):
    """Where the first row is, in memory or in the file, and the bytes to the next."""

    start: int
    stride: int


@kernel
def _move(
    c: Functions, put: int, file: int, there: _Side, here: _Side, rows: int, length: int
) -> int:
    """Write or read rows of `length` bytes; return as `move_bytes` does."""
    for row in range(rows):
        memory = here.start + row * here.stride
        offset = there.start + row * there.stride
        error = move_bytes(c, put != 0, file, memory, length, offset)
        if error:
            return error
    return 0


def move_rows(file: int, path: str, offset: int, stride: int, cells: Array, put: bool) -> None:
    """Write or read the rows of `cells`, from `offset` and `stride` bytes apart."""
    assert cells[0].flags.c_contiguous
    sides = _Side(offset, stride), _Side(cells.ctypes.data, cells.strides[0])
    code = _move(codec.c_functions(), put, file, *sides, len(cells), cells[0].nbytes)
    codec.check_moved(code, path)
