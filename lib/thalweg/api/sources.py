"""NumPy arrays, memory maps, and xarray's, Zarr's and netCDF4's arrays as sources."""

import contextlib
import functools
import pickle
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from thalweg.api.pasting import cutting, is_plain
from thalweg.errors import ThalwegError, require
from thalweg.grid.crs import height_units
from thalweg.grid.formats import FORMAT_TAG, FORMATS
from thalweg.grid.frame import Frame
from thalweg.grid.geometry import Geometry
from thalweg.grid.ground import Ground
from thalweg.grid.tiling import Tiling
from thalweg.metadata import netcdf
from thalweg.metadata.ground import ground_of, system_of
from thalweg.metadata.layout import Layout
from thalweg.metadata.values import decoder_of
from thalweg.metadata.variables import describe, library_of
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.recut import Window
from thalweg.store.values import NARROW
from thalweg.system import memory
from thalweg.transfer.nulls import Decoder
from thalweg.transfer.panels import Blocked, in_panels
from thalweg.transfer.source import Reader, Stored


def access(array: Any) -> contextlib.AbstractContextManager[Any]:
    """What to hold while reading or writing an array."""
    return netcdf.LOCK if library_of(array) == "netCDF4" else contextlib.nullcontext()


def unmap(array: Any) -> None:
    """Give a memory map's pages back to the system."""
    mapping = getattr(array, "_mmap", None) if isinstance(array, np.memmap) else None
    if mapping is not None and array.mode != "c":
        memory.release_mapped(mapping)


def as_array(array: Any, name: str) -> Any:
    """Anything of real numbers that can be sliced, without loading it."""
    require(
        not (library_of(array) == "thalweg" and hasattr(array, "to_xarray")),
        f"{name} is a Raster, which only a Flow takes; its to_xarray() keeps its coordinates",
    )
    if library_of(array) == "pandas" or not (
        hasattr(array, "shape") and hasattr(array, "dtype")
    ):
        try:
            array = np.asarray(array)
        except (ValueError, TypeError):
            raise ThalwegError(f"{name} must be an array, with rows of one length") from None
    require(
        np.dtype(array.dtype).kind in "biuf",
        f"{name} must hold real numbers, not {array.dtype}",
    )
    return array


class _Allowance:
    """A file that takes only a little."""

    left = 2**18

    def write(self, data: Any) -> None:
        self.left -= memoryview(data).nbytes
        if self.left < 0:
            raise OverflowError


def is_handle(array: Any) -> bool:
    """Whether an array only names its storage, so that another process can use it."""
    in_memory = "Memory" in type(getattr(array, "store", None)).__name__
    if isinstance(array, np.ndarray) or in_memory:
        return False
    try:
        pickle.dump(array, _Allowance(), 5)
    except (
        OverflowError,
        TypeError,
        AttributeError,
        NotImplementedError,
        pickle.PicklingError,
    ):
        return False
    return True


def read_part(array: Any, key: tuple[Any, ...], dtype: Any) -> tuple[Array, Array | None]:
    """Some cells of an array as plain ones, and their mask if any is masked."""
    with access(array):
        part = array[key]
    if hasattr(part, "compute"):  # A task must not wait for other tasks.
        part = part.compute(scheduler="synchronous")
    null = np.ma.getmaskarray(part) if np.ma.is_masked(part) else None
    raw = np.asarray(part).astype(dtype, copy=False)
    if isinstance(array, np.memmap):
        raw = raw.copy()
        unmap(array)
    return raw, null


def _fetch(
    array: Any, layout: Layout, dtype: Any, window: Window
) -> tuple[Array, Array | None, set[str]]:
    raw, null = read_part(array, layout.key(*window), dtype)
    return layout.to_grid(raw), None if null is None else layout.to_grid(null), set()


def _read(
    fetch: Callable[[Window], Any], decoder: Decoder, tiling: Tiling, tile: int
) -> tuple[Array, Array | None]:
    return decoder(*fetch(tiling.window(tile))[:2])


class ArraySource:
    """A result of `as_array`, read north up. One with no coordinates lies as `like` does."""

    def __init__(self, array: Any, name: str, like: Layout | None, nodata: Any = None) -> None:
        self.array = array
        self.name = name
        variable = describe(array)
        self.layout = Layout.of(variable, name, like)
        if variable.netcdf_file:
            netcdf.check_whole(f"The file of {name}", variable.netcdf_file)
        self.decoder = decoder_of(variable, nodata)
        self.dtype = self.decoder.dtype
        self.height_units = height_units(variable.attrs.get("units"), system_of(variable))
        named = variable.attrs.get(FORMAT_TAG)
        self.format: str | None = named if named in tuple(FORMATS) else None
        # Slicing a DataArray would slice its coordinates too.
        self._cells = array.variable if hasattr(array, "coords") else array

    @property
    def ground(self) -> Ground:
        """Where its own coordinates put it."""
        variable = describe(self.array)
        return ground_of(variable, self.layout, system_of(variable))

    def frame(self, size: Geometry | None) -> Frame:
        """Where it lies; a user's `size` of cells overrides what it says.

        With no coordinates its west edge is at 0, as is its south edge without a latitude.
        """
        ground = self.ground
        rows, cols = self.layout.grid
        if size is None:
            return replace(
                ground.frame(),
                irregularity=ground.irregularity
                and f"The coordinates of {self.name} {ground.irregularity}; give geometry=",
                assumed=ground.assumed and f"{self.name} {ground.assumed}",
            )
        if self.layout.axes is not None:
            return Frame(rows, cols, size, ground.west, ground.north)
        return Frame(
            rows, cols, size, 0.0, rows * size.dy if size.north is None else size.north
        )

    @functools.cached_property
    def portable(self) -> bool:
        """Whether a task may read it from any process."""
        return is_handle(self._cells)

    @property
    def _suits_kernels(self) -> bool:
        """Whether they can read it as it is, with no Python."""
        is_known = self.array.dtype in (*NARROW, np.float64)
        return is_known and is_plain(self.array, self.layout)

    @contextlib.contextmanager
    def reading(self, work: Work) -> Iterator[Reader]:
        """Start reading."""
        layout = self.layout
        chunks = getattr(self.array, "chunks", None)
        fetch = functools.partial(_fetch, self._cells, layout.bare(), self.decoder.stored)
        if (
            library_of(self.array) == "zarr"
            and chunks
            and (self.portable or not work.is_cluster)
        ):
            block = (chunks[layout.row_axis], chunks[layout.col_axis])
            turned = (layout.south_first, layout.east_first)
            with in_panels(work, Blocked(self.decoder, block, turned, fetch), set()) as read:
                yield read
        elif self._suits_kernels and not work.is_cluster:
            void = np.zeros(len(work.tiling.tiles), np.uint8)
            cells = cutting(work.tiling, self.array)
            yield Stored(cells, None, self.decoder, void, supply=lambda tile: None)
        else:
            yield functools.partial(_read, fetch, self.decoder, work.tiling)
