"""Bringing a map's cells into memory: all of them, some of them, or one number for all."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from thalweg.api.pasting import pasting
from thalweg.flow.site import Openable
from thalweg.label.places import sample
from thalweg.metadata.layout import Layout
from thalweg.native.types import Array
from thalweg.schedule.sorting import groups
from thalweg.schedule.work import Work
from thalweg.store.tasks import Typed


def whole(work: Work, values: Typed, layout: Layout) -> Array:
    """A new array, laid out as the user's is."""
    if work.is_cluster:
        return select(work, values, layout, ())
    cells = np.empty(layout.grid, values.dtype)
    work.each_tile(pasting(values, cells))
    return np.ascontiguousarray(layout.from_grid(cells))


def _by_tiles(indices: Array, side: int) -> Iterator[tuple[int, Array, Array]]:
    """Along one axis: each tile with some indices, their places, and the same in its block."""
    for tile, places in groups(indices // side):
        yield tile, places, indices[places] % side + 1


def _crossings(values: Typed, job: tuple[int, Array, Array]) -> Array:
    tile, rows, cols = job
    return values(tile).take(rows, 0).take(cols, 1)


def _lattice(work: Work, values: Typed, rows: Array, cols: Array) -> Array:
    """The cells where some rows and columns cross. Only their tiles are computed."""
    tiling = work.tiling
    across = list(_by_tiles(cols, tiling.width))
    pairs = [(down, right) for down in _by_tiles(rows, tiling.height) for right in across]
    jobs = [(down[0] * tiling.across + right[0], down[2], right[2]) for down, right in pairs]
    cells = np.empty((rows.size, cols.size), values.dtype)
    parts = work.map(functools.partial(_crossings, values), jobs)
    for (down, right), part in zip(pairs, parts, strict=True):
        cells[np.ix_(down[1], right[1])] = part
    return cells


def _indices(key: Any, length: int) -> Array:
    """What one part of a key picks from an axis."""
    if isinstance(key, slice):
        return np.arange(*key.indices(length))
    is_map = isinstance(key, Openable)
    indices = np.asarray(None if is_map else key)
    if indices.dtype.kind not in "iu" and indices.size:
        raise IndexError(
            "A Raster takes whole numbers, slices, or arrays of rows and of columns; "
            "to choose by a condition, use np.where"
        )
    indices = indices.astype(np.int64)
    for outside in indices[(indices < -length) | (indices >= length)][:1]:
        raise IndexError(f"index {outside} is outside an axis of {length} cells")
    return np.asarray(indices % length)


def select(work: Work, values: Typed, layout: Layout, key: Any) -> Any:
    """What NumPy would give for a key of up to two numbers, slices or arrays of numbers."""
    keys = [*key] if isinstance(key, tuple) else [key]
    keys = [slice(None) if one is Ellipsis else one for one in keys]
    if len(keys) > 2:
        raise IndexError(f"A Raster has rows and columns, not {len(keys)} dimensions")
    keys += [slice(None)] * (2 - len(keys))
    first, second = map(_indices, keys, layout.flat_shape)
    if any(isinstance(one, slice) for one in keys):
        cells = _lattice(work, values, *layout.cell(first.ravel(), second.ravel()))
        cells = cells.T if layout.transposed else cells
        return cells.reshape(first.shape + second.shape)
    rows, cols = np.broadcast_arrays(*layout.cell(first, second))
    cells = sample(work, values, np.column_stack([rows.ravel(), cols.ravel()]))
    return cells.astype(values.dtype, copy=False).reshape(rows.shape)[()]


def _reduce_tile(values: Typed, how: np.ufunc, tile: int) -> float:
    cells = values(tile)[values.tiling.inside(tile)]
    with np.errstate(all="ignore"):
        if how is np.add:
            return float(np.nansum(cells, dtype=np.float64))
        return float(how.reduce(cells, axis=None))


def reduce(work: Work, values: Typed, how: np.ufunc) -> float:
    """All floats that are not NULL as one, by `np.add`, `np.fmin` or `np.fmax`."""
    parts = work.each_tile(functools.partial(_reduce_tile, values, how))
    with np.errstate(all="ignore"):
        return float(how.reduce(parts))
