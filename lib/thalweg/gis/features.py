"""Writing the features of vector maps, in a helper and with no Python for each feature."""

import ctypes
import os
from typing import Any, NamedTuple

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.gis import clib
from thalweg.gis.helper import Helper, Link
from thalweg.grid.frame import Frame
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import address, at, call, int_at, local, view, wide
from thalweg.native.types import F64, I32, I64, Array
from thalweg.system import files
from thalweg.transfer.shapes import Shapes

#: Types of feature, as libvector numbers them, and what it reads at the end of a map.
_POINT, _LINE, _CENTROID, _END = 1, 2, 8, -2


class _Output(NamedTuple):
    """The addresses of ``Vect_write_line`` and of an open map, and room for categories."""

    write: int
    map: int
    #: The layer of each category of a feature, and the category.
    layers: I32
    cats: I32


class _Input(NamedTuple):
    """The addresses of ``Vect_read_next_line``, of an open map, and of what it fills."""

    read: int
    map: int
    points: int
    cats: int
    #: The address of ``Vect_cat_get``.
    get: int


@inline
def _write(output: _Output, kind: int, points: int, count: int) -> bool:
    """Write a feature with the first `count` categories; false if that fails."""
    cats = local(3, np.int64)  # A `line_cats`.
    cats[0] = address(output.layers)
    cats[1] = address(output.cats)
    counts = view(at(cats, 2), np.int32)
    counts[0] = count
    counts[1] = count
    return call(output.write, output.map, kind, points, address(cats)) >= 0


@kernel
def _write_paths(
    output: _Output, kind: int, count: int, keys: I64, vertices: I64, xyz: F64
) -> int:
    """Write points or lines; `xyz` has all eastings, then northings, then zeros."""
    points = local(4, np.int64)  # A `line_pnts`.
    counts = view(at(points, 3), np.int32)
    for row in range(count):
        size = vertices[row + 1] - vertices[row]
        if size > (kind == _LINE):
            for axis in range(3):
                points[axis] = address(at(xyz, axis * vertices[count] + vertices[row]))
            counts[0] = size
            counts[1] = size
            output.cats[0] = keys[row]
            if not _write(output, kind, address(points), 1):
                return 0
    return 1


@kernel
def _copy_nested(source: _Input, output: _Output, count: int, parents: I32, keys: I32) -> int:
    """Copy a map, and give each centroid the keys of its number and of its ancestors."""
    while True:
        kind = wide(np.int32(call(source.read, source.map, source.points, source.cats)))
        if kind < 0:
            return 1 if kind == _END else 0
        size = 0
        if kind == _CENTROID:
            call(source.get, source.cats, 1, address(output.cats))
            cat = int_at(address(output.cats))
            size = 1
            while 0 < cat < count and parents[cat] != 0:
                cat = parents[cat]
                output.cats[size] = cat
                size += 1
            for i in range(size):
                if output.cats[i] < count:
                    output.cats[i] = keys[output.cats[i]]
        if not _write(output, kind, source.points, size):
            return 0


def _function(name: str) -> int:
    return files.address_of(clib.vector()[name])


class _NewMap:
    """A map that is being written, whose features have up to `most` categories."""

    def __init__(self, name: str, most: int) -> None:
        # A draft is renamed, which a map written under v.external.out could not be.
        os.environ["GRASS_VECTOR_EXTERNAL_IGNORE"] = "1"
        self._name = name
        self._map = clib.structure()
        self.check(clib.vector().Vect_open_new(self._map, name.encode(), 0) >= 0)
        cats = np.ones(most, np.int32), np.empty(most, np.int32)
        self.output = _Output(_function("Vect_write_line"), ctypes.addressof(self._map), *cats)

    def check(self, succeeded: Any) -> None:
        if not succeeded:
            raise ThalwegError(f"Cannot write the vector map <{self._name}>")

    def close(self) -> None:
        self.check(ctypes.CDLL(None).fflush(None) == 0)  # libvector would not notice.
        self.check(clib.vector().Vect_close(self._map) == 0)


def _serve_paths(link: Link, name: str, kind: int) -> None:
    new = _NewMap(name, 1)
    while (chunk := link.receive()) is not None:
        keys, vertices, xy = chunk
        xyz = np.zeros((3, len(xy)))
        xyz[:2] = xy.T
        new.check(_write_paths(new.output, kind, len(keys), keys, vertices, xyz))
        link.send()
    new.close()


def write_paths(helper: Helper, name: str, shapes: Shapes, frame: Frame) -> None:
    """Write points or lines, with their keys as categories and with no topology yet."""
    helper.start(_serve_paths, name, {"points": _POINT, "lines": _LINE}[shapes.kind])
    busy = False
    for columns, parts in shapes.chunks():
        keys, vertices = (
            np.ascontiguousarray(a, np.int64)
            for a in (columns[shapes.table.key], *parts.offsets)
        )
        chunk = keys, vertices, parts.coordinates(frame)
        if busy:
            helper.receive()
        helper.link.send(chunk)
        busy = True
    if busy:
        helper.receive()
    helper.link.send(None)
    helper.receive()


def nest(link: Link, plain: str, name: str, parents: Array, keys: Array | None) -> None:
    """Copy a map of areas, so that each also has the categories of its ancestors."""
    library = clib.vector()
    old = clib.structure()
    new = _NewMap(name, len(parents) + 1)
    library.Vect_set_open_level(1)
    new.check(library.Vect_open_old(old, plain.encode(), clib.mapset().encode()) >= 1)
    source = _Input(
        _function("Vect_read_next_line"),
        ctypes.addressof(old),
        library.Vect_new_line_struct(),
        library.Vect_new_cats_struct(),
        _function("Vect_cat_get"),
    )
    cats = np.arange(len(parents)) if keys is None else np.r_[0, keys]
    new.check(_copy_nested(source, new.output, len(parents), parents, cats.astype(np.int32)))
    library.Vect_close(old)
    new.close()
