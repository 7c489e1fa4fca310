"""Telling whether two arrays are, in part, the same storage."""

import os
from typing import Any

import numpy as np

from thalweg.metadata.variables import library_of, zarr_folder
from thalweg.system import paths

_WHOLE = 0, float("inf")


def _innermost(array: Any) -> Any:
    """The array behind the wrappers of xarray and of Dask, without loading it."""
    if hasattr(array, "coords"):
        array = array.variable._data
    for name, layer in getattr(getattr(array, "dask", None), "layers", {}).items():
        if name.startswith("original-"):
            array = layer[name]
    while library_of(array) == "xarray":
        inner = getattr(array, "array", getattr(array, "_array", None))
        if inner is None:
            break
        array = inner
    return array


def _mapping(array: Any) -> Any:
    """The memory map that an array is a view of, or None."""
    mapped = None
    while isinstance(array, np.ndarray):
        mapped = array if isinstance(array, np.memmap) else mapped
        array = array.base
    return mapped if mapped is not None and mapped.filename else None


def _stored_at(array: Any) -> tuple[Any, str, tuple[float, float]] | None:
    """The file or folder that holds an array, its name there, and its range of bytes."""
    cells = _innermost(array)
    if (mapped := _mapping(cells)) is not None:
        reach = [(n - 1) * stride for n, stride in zip(cells.shape, cells.strides, strict=True)]
        first = cells.ctypes.data - mapped.ctypes.data + mapped.offset
        low, high = (first + sum(pick(0, r) for r in reach) for pick in (min, max))
        return mapped.filename, "", (low, high + cells.itemsize)
    if library_of(cells) == "zarr" and (folder := zarr_folder(cells)):
        return folder, "", _WHOLE
    if library_of(cells) == "netCDF4":
        return cells.group().filepath(paths.NARROW), cells.name, _WHOLE
    if library_of(cells) == "xarray" and "source" in getattr(array, "encoding", ()):
        return array.encoding["source"], array.name, _WHOLE
    return None


def overlap(first: Any, second: Any) -> bool:
    """Whether writing one array could change the other."""
    a, b = _innermost(first), _innermost(second)
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        if _mapping(a) is None or _mapping(a) is _mapping(b):
            return bool(np.shares_memory(a, b))
    elif a is b or (library_of(a) == library_of(b) == "zarr" and a.store is b.store):
        return a is b or a.path == b.path
    here = _stored_at(first)
    there = _stored_at(second)
    if here is None or there is None or not all(os.path.exists(p[0]) for p in (here, there)):
        return False
    meet = here[2][0] < there[2][1] and there[2][0] < here[2][1]
    return meet and here[1] == there[1] and paths.identity(here[0]) == paths.identity(there[0])
