"""Images with a palette, as PNG."""

import struct
import zlib

import numpy as np

from thalweg.native.types import Array
from thalweg.transfer.style import Ramp

_WITH_PALETTE = 3


def colours_at(ramp: Ramp, values: Array) -> Array:
    """The red, green and blue of some values."""
    stops, shades = zip(*ramp, strict=True)
    return np.column_stack([np.interp(values, stops, part) for part in np.transpose(shades)])


def png(indices: Array, palette: Array) -> bytes:
    """An image whose last colour is transparent. GDAL would hold the GIL while it made one."""
    height, width = indices.shape
    rows = np.pad(indices, ((0, 0), (1, 0)))  # Each starts with its filter, which is none.
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", width, height, 8, _WITH_PALETTE, 0, 0, 0),
        b"PLTE": palette.tobytes(),
        b"tRNS": bytes([255] * 255 + [0]),
        b"IDAT": zlib.compress(rows.tobytes(), 1),
        b"IEND": b"",
    }
    pieces = [b"\x89PNG\r\n\x1a\n"]
    for name, data in chunks.items():
        pieces += [len(data).to_bytes(4), name, data, zlib.crc32(name + data).to_bytes(4)]
    return b"".join(pieces)
