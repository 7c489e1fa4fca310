"""NumPy arrays, memory maps, Zarr arrays and xarray as sources and destinations."""

import contextlib
import functools
import mmap
import pickle
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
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


class _Allowance:
    """A file that takes only a little."""

    left = 2**18

    def write(self, data: Any) -> None:
        self.left -= memoryview(data).nbytes
        if self.left < 0:
            raise OverflowError


def _is_handle(array: Any) -> bool:
    """Whether an array only names its storage, so that another process can use it."""
    in_memory = "Memory" in type(getattr(array, "store", None)).__name__
    if isinstance(array, np.ndarray) or in_memory:
        return False
    try:
        pickle.dump(array, _Allowance(), 5)
    except (OverflowError, TypeError, AttributeError, pickle.PicklingError):
        return False
    return True


class ArraySource:
    """An array in which NaN, masked cells and `nodata` are NULL."""

    format: str | None = None

    def __init__(self, array: Any, name: str, nodata: float | None = None) -> None:
        self.array = _as_grid(array, name)
        self.name = name
        self.nodata = nodata
        self.dtype = np.dtype(self.array.dtype).newbyteorder("=")
        self.shape: tuple[int, int] = tuple(self.array.shape)

    @functools.cached_property
    def portable(self) -> bool:
        """Whether a task may read it from any process."""
        return _is_handle(self.array)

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
        if hasattr(part, "compute"):  # A task must not wait for other tasks.
            part = part.compute(scheduler="synchronous")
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


def _unit_of_writing(target: Any) -> Any:
    """The shape of the pieces that a target rewrites whole, if it is chunked."""
    return getattr(target, "shards", None) or getattr(target, "chunks", None)


def _write_tile(
    tiling: Tiling,
    products: Products,
    types: dict[str, np.dtype[Any]],
    nulls: Mapping[str, Any],
    direct: dict[str, Any],
    staged: dict[str, Layer],
    tile: int,
) -> None:
    for name, block in products.render(tile).items():
        null = nulls.get(name, _null_of(types[name]))
        core = convert(block[tiling.inside(tile)], types[name], null)
        if name in direct:
            direct[name][tiling.window(tile)] = core
            _unmap(direct[name])
        else:
            block = staged[name].full()
            block[tiling.inside(tile)] = core
            staged[name].put(tile, block)


def _write_chunk(layer: Layer, target: Any, number: int) -> None:
    """Write one chunk from all its tiles; two writers of a chunk would undo each other."""
    tiling = layer.tiling
    chunks = Tiling(tiling.rows, tiling.cols, *_unit_of_writing(target))
    rows, cols = chunks.window(number)
    bands = range(rows.start // tiling.height, (rows.stop - 1) // tiling.height + 1)
    places = range(cols.start // tiling.width, (cols.stop - 1) // tiling.width + 1)
    cores = [[layer.get(b * tiling.across + p)[1:-1, 1:-1] for p in places] for b in bands]
    whole: Array = np.block(cores)[rows.start % tiling.height :, cols.start % tiling.width :]
    target[rows, cols] = whole[: rows.stop - rows.start, : cols.stop - cols.start]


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

    staged = {n: work.layer(t.dtype, 0) for n, t in targets.items() if _unit_of_writing(t)}
    direct = {name: target for name, target in targets.items() if name not in staged}
    types = {name: np.dtype(target.dtype) for name, target in targets.items()}
    write = functools.partial(_write_tile, tiling, products, types, nulls, direct, staged)
    with work.phase("write", "Writing...", passes=1 + len(staged)):
        list((work.map_here if direct else work.map)(write, tiling.tiles))
        for name, layer in staged.items():
            target = targets[name]
            chunks = Tiling(tiling.rows, tiling.cols, *_unit_of_writing(target)).tiles
            run = work.map if _is_handle(target) else work.map_here
            list(run(functools.partial(_write_chunk, layer, target), chunks))
            layer.drop()
    return targets
