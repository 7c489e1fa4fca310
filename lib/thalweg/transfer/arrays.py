"""NumPy arrays and memory maps as sources and destinations."""

import contextlib
import functools
import mmap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.native.kernel import Array
from thalweg.schedule.work import Work
from thalweg.transfer.product import Products, convert
from thalweg.transfer.source import Reader


def _unmap(array: Any) -> None:
    """Give a memory map's pages back to the system, as they count as memory."""
    if isinstance(array, np.memmap) and array.mode != "c":
        mapping = getattr(array, "_mmap", None)
        if mapping is not None:
            mapping.madvise(mmap.MADV_DONTNEED)


def _as_grid(array: Any, name: str) -> Any:
    """Anything two-dimensional that can be sliced, without loading it."""
    if not (hasattr(array, "shape") and hasattr(array, "dtype")):
        array = np.asarray(array)
    if len(array.shape) != 2 or 0 in array.shape:
        raise ThalwegError(f"{name} must have rows and columns, not shape {array.shape}")
    if np.dtype(array.dtype).kind not in "biuf":
        raise ThalwegError(f"{name} must hold real numbers, not {array.dtype}")
    return array


class ArraySource:
    """An array in which NaN, masked cells and `nodata` are NULL."""

    format: str | None = None

    def __init__(self, array: Any, name: str, nodata: float | None = None) -> None:
        self.array = _as_grid(array, name)
        self.name = name
        self.nodata = nodata
        self.dtype = np.dtype(self.array.dtype).newbyteorder("=")
        self.shape: tuple[int, int] = tuple(self.array.shape)
        self.portable = False

    def like(self, array: Any, name: str) -> "ArraySource | None":
        """A source for an optional array that must have this one's shape."""
        if array is None:
            return None
        other = ArraySource(array, name)
        if other.shape != self.shape:
            raise ThalwegError(f"{name} has shape {other.shape}, {self.name} {self.shape}")
        return other

    def _read(self, window: Any, tile: int) -> tuple[Array, Array | None]:
        part = self.array[window(tile)]
        null = np.ma.getmaskarray(part) if np.ma.is_masked(part) else None
        raw = np.asarray(part, self.dtype)
        if isinstance(self.array, np.memmap):
            raw = raw.copy()
            _unmap(self.array)
        if self.nodata is not None:
            null = raw == self.nodata if null is None else null | (raw == self.nodata)
        return raw, null

    @contextlib.contextmanager
    def reading(self, work: Work) -> Iterator[Reader]:
        """Start reading."""
        yield functools.partial(self._read, work.tiling.window)


def _null_of(dtype: np.dtype[Any]) -> Any:
    return np.iinfo(dtype).min if dtype.kind in "iu" else 0


def check_targets(out: Mapping[str, Any], *sources: ArraySource | None) -> None:
    """Refuse output arrays of the wrong shape, or that overlap an input."""
    inputs = [source for source in sources if source is not None]
    for name, target in out.items():
        if not hasattr(target, "shape") or tuple(target.shape) != inputs[0].shape:
            raise ThalwegError(f"out[{name!r}] must be an array of shape {inputs[0].shape}")
        if isinstance(target, np.ndarray):
            if not target.flags.writeable:
                raise ThalwegError(f"out[{name!r}] is read-only")
            for source in inputs:
                if isinstance(source.array, np.ndarray) and np.shares_memory(
                    target, source.array
                ):
                    raise ThalwegError(f"out[{name!r}] would overwrite {source.name}")


def write_arrays(
    work: Work, products: Products, out: Mapping[str, Any], nulls: Mapping[str, Any]
) -> dict[str, Any]:
    """Render into the arrays of `out`, or new ones.

    NULL in an integer array is its entry in `nulls`, or else the type's least value.
    """
    tiling = work.tiling
    targets = {
        name: out[name] if name in out else np.empty((tiling.rows, tiling.cols), dtype)
        for name, dtype in products.dtypes.items()
    }
    for name, target in targets.items():
        if not np.can_cast(products.dtypes[name], target.dtype):
            raise ThalwegError(f"out[{name!r}] cannot hold {products.dtypes[name]} values")

    def write(tile: int) -> None:
        for name, block in products.render(tile).items():
            dtype = np.dtype(targets[name].dtype)
            block = convert(block[tiling.inside(tile)], dtype, nulls.get(name, _null_of(dtype)))
            targets[name][tiling.window(tile)] = block
            _unmap(targets[name])

    with work.phase("write", "Writing..."):
        list(work.map_here(write, tiling.tiles))
    return targets
