"""What reading and writing rows share: their files, the index of those, and libzstd."""

import ctypes
import functools
import os
import weakref
from typing import Any, NamedTuple

import numpy as np

from thalweg.gis import clib
from thalweg.native.kernel import inline
from thalweg.native.types import Array
from thalweg.system import files

#: The first byte of a row of floats.
PLAIN, PACKED = ord("0"), ord("1")
#: Wider rows go through libraster, which needs only one in memory.
MOST_COLUMNS = 2**17
_OFFSET = np.dtype(">i8")


class RowFiles(NamedTuple):
    """The paths of a map's two files."""

    cells: str
    flags: str

    @classmethod
    def of(cls, mapset_path: str, name: str, dtype: np.dtype[Any]) -> "RowFiles":
        """Where they are, if the map is in the usual form."""
        return cls(
            os.path.join(mapset_path, "fcell" if dtype.kind == "f" else "cell", name),
            os.path.join(mapset_path, "cell_misc", name, "nullcmpr"),
        )


@inline
def flag_bytes(cols: int) -> int:
    """The bytes in a row of flags."""
    return (cols + 7) >> 3


def index_bytes(rows: int) -> int:
    """The length of an index."""
    return 1 + _OFFSET.itemsize * (rows + 1)


def index_of(sizes: Array) -> memoryview:
    """The index of rows of these lengths, which follow it one by one."""
    offsets = np.concatenate([[0], sizes.cumsum()]) + index_bytes(sizes.size)
    return memoryview(bytes([_OFFSET.itemsize]) + offsets.astype(_OFFSET).tobytes())


def read_index(path: str, rows: int, longest: int) -> Array | None:
    """Where each row starts, and the last ends; None unless the index is usual and sound."""
    with open(path, "rb") as file:
        data = file.read(index_bytes(rows))
    if len(data) < index_bytes(rows) or data[0] != _OFFSET.itemsize:
        return None
    offsets = np.frombuffer(data, _OFFSET, offset=1).astype(np.int64)
    sizes = np.diff(offsets)
    is_inside = offsets.min() >= len(data) and offsets.max() <= os.path.getsize(path)
    return offsets if is_inside and sizes.min() > 0 and sizes.max() <= longest else None


@functools.cache
def libzstd() -> Any:
    """The library that libgis is linked to, or None if it has none that will do."""
    library = clib.load("gis")
    if not hasattr(library, "ZSTD_compress2"):
        return None
    library.ZSTD_createCCtx.restype = ctypes.c_void_p
    return library


class Packer:
    """The means to compress at a level of ZSTD, on one thread at a time."""

    _LEVEL = 100  # ZSTD_c_compressionLevel

    def __init__(self, level: int) -> None:
        library = libzstd()
        self.function = files.address_of(library.ZSTD_compress2)
        self.context = library.ZSTD_createCCtx()
        if not self.context:
            raise MemoryError
        weakref.finalize(self, library.ZSTD_freeCCtx, ctypes.c_void_p(self.context))
        library.ZSTD_CCtx_setParameter(ctypes.c_void_p(self.context), self._LEVEL, level)
