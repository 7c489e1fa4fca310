"""Geometry as well-known binary."""

import io
import sys

import numpy as np

from thalweg.grid.frame import Frame
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, view
from thalweg.native.types import F64, I64, U8, Array
from thalweg.transfer.shapes import Kind, Parts

_POINT, _LINE, _POLYGON, _MULTIPOLYGON = 1, 2, 3, 6
#: The byte that says in which order the machine's bytes are.
_ORDER = int(sys.byteorder == "little")


@inline
def _put_count(out: U8, end: int, count: int) -> int:
    view(at(out, end), np.int32)[0] = count
    return end + 4


@inline
def _put_type(out: U8, end: int, code: int) -> int:
    out[end] = _ORDER
    return _put_count(out, end + 1, code)


@inline
def _put_vertices(out: U8, end: int, xy: F64, start: int, stop: int) -> int:
    target = view(at(out, end), np.float64)
    for i in range(2 * (stop - start)):
        target[i] = xy[2 * start + i]
    return end + 16 * (stop - start)


@kernel
def _encode_paths(code: int, count: int, vertices: I64, xy: F64, out: U8, sizes: I64) -> None:
    """Write points or lines one after another, and the size of each; a line needs two ends."""
    end = 0
    for row in range(count):
        begun, start, stop = end, vertices[row], vertices[row + 1]
        if code == _POINT and stop > start:
            end = _put_vertices(out, _put_type(out, end, code), xy, start, start + 1)
        elif stop > start + 1:
            end = _put_count(out, _put_type(out, end, code), stop - start)
            end = _put_vertices(out, end, xy, start, stop)
        sizes[row] = end - begun


@kernel
def _encode_polygons(
    count: int, polygons: I64, rings: I64, vertices: I64, xy: F64, out: U8, sizes: I64
) -> None:
    """Write multipolygons one after another, and the size of each."""
    end = 0
    for row in range(count):
        begun = end
        if polygons[row + 1] > polygons[row]:
            end = _put_type(out, end, _MULTIPOLYGON)
            end = _put_count(out, end, polygons[row + 1] - polygons[row])
        for polygon in range(polygons[row], polygons[row + 1]):
            end = _put_type(out, end, _POLYGON)
            end = _put_count(out, end, rings[polygon + 1] - rings[polygon])
            for ring in range(rings[polygon], rings[polygon + 1]):
                end = _put_count(out, end, vertices[ring + 1] - vertices[ring])
                end = _put_vertices(out, end, xy, vertices[ring], vertices[ring + 1])
        sizes[row] = end - begun


def encode(kind: Kind, parts: Parts, frame: Frame) -> Array:
    """Each row's Point, LineString or MultiPolygon as bytes, or None if it has none."""
    offsets = [np.ascontiguousarray(level, np.int64) for level in parts.offsets]
    xy, count = parts.coordinates(frame), len(parts)
    out = np.empty(xy.nbytes + 9 * sum(map(len, offsets)), np.uint8)
    sizes = np.empty(count, np.int64)
    if kind == "polygons":
        polygons, rings, vertices = offsets
        _encode_polygons(count, polygons, rings, vertices, xy, out, sizes)
    else:
        _encode_paths(_POINT if kind == "points" else _LINE, count, offsets[0], xy, out, sizes)
    found = np.fromiter(map(io.BytesIO(out.data).read, sizes.tolist()), object, count)
    found[sizes == 0] = None
    return found
