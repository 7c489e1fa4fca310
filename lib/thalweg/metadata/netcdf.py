"""What reading netCDF safely takes: a lock, and a check that no value is missing.

Every reader takes the missing cells of a classic file as 0. Its header says where each
variable begins; see the netCDF User's Guide, "File Format Specifications". A netCDF-4 file
needs no such check, as HDF5 makes its own.
"""

import contextlib
import math
import os
import threading
from typing import IO

from thalweg.errors import ThalwegError, require

#: The netCDF library cannot serve two threads at once.
LOCK = threading.RLock()
_CLASSIC = b"CDF\x01", b"CDF\x02", b"CDF\x05"
#: The bytes in a value of each type.
_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), 1))


def _magic(path: str) -> bytes:
    with contextlib.suppress(OSError, ValueError):
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return file.read(4)
    return b""


def is_netcdf(path: str) -> bool:
    """Whether a file is netCDF of any version."""
    return _magic(path) in (*_CLASSIC, b"\x89HDF")


def _padded(size: int) -> int:
    return -(-size // 4) * 4


class _Header:
    """Reads the fields of a header in turn; EOFError if there are too few."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        version = file.read(4)[3]
        #: The bytes in a count, and in an offset.
        self.narrow = 8 if version == 5 else 4
        self.wide = 4 if version == 1 else 8

    def number(self, size: int = 0) -> int:
        data = self._file.read(size or self.narrow)
        if len(data) < (size or self.narrow):
            raise EOFError
        return int.from_bytes(data, "big")

    def skip_values(self, size: int = 1) -> None:
        self._file.seek(_padded(self.number() * size), os.SEEK_CUR)

    def entries(self) -> range:
        self.number(4)  # Which kind of list it is.
        return range(self.number())

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip_values()
            self.skip_values(_SIZES[self.number(4)])


def _needed_size(file: IO[bytes]) -> int:
    """Where the last value ends."""
    header = _Header(file)
    records = header.number()
    lengths = []
    for _ in header.entries():
        header.skip_values()
        lengths.append(header.number())
    header.skip_attributes()
    fixed = list[tuple[int, int]]()
    repeated = list[tuple[int, int]]()
    for _ in header.entries():
        header.skip_values()
        shape = [lengths[header.number()] for _ in range(header.number())]
        header.skip_attributes()
        size = _SIZES[header.number(4)] * math.prod(filter(None, shape))
        header.number()  # Its size again, which overflows in a large variable.
        (repeated if 0 in shape else fixed).append((header.number(header.wide), size))
    ends = [begin + size for begin, size in fixed]
    is_streamed = records == 2 ** (8 * header.narrow) - 1
    if records and not is_streamed:
        sizes = [size for _, size in repeated]
        stride = sum(map(_padded, sizes)) if len(sizes) > 1 else sum(sizes)
        ends += [begin + (records - 1) * stride + size for begin, size in repeated]
    return max(ends, default=0)


def check_whole(label: str, path: str) -> None:
    """Refuse a classic netCDF file that lacks some of its values. Any other file passes."""
    if _magic(path) not in _CLASSIC:
        return
    with open(path, "rb") as file:
        try:
            needed = _needed_size(file)
        except (EOFError, LookupError, OverflowError, ValueError):
            raise ThalwegError(f"{label} is cut short or damaged, within its header") from None
    size = os.path.getsize(path)
    require(size >= needed, f"{label} is cut short: it has {size} bytes of {needed}")
