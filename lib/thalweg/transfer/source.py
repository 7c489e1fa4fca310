"""Reading maps into layers."""

import functools
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from thalweg.errors import require
from thalweg.grid.tiling import Tiling
from thalweg.grid.units import Unit
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import exists, local, pick, wide
from thalweg.native.types import F64, U8, Array, Real
from thalweg.schedule.work import Work
from thalweg.store.layer import F32Layer, F64Layer, Layer
from thalweg.store.tasks import Batched, Task, Typed
from thalweg.store.tile import Tile, blank_block, keep_block, values_of
from thalweg.store.values import NARROW, RealValues, typed
from thalweg.transfer.nulls import Decoder

R = TypeVar("R")

#: The least and the most tiles that a thread takes from the store at a time, and between those
#: the batches that it takes.
_LEAST_BATCH, _MOST_BATCH, _BATCHES = 20, 64, 32
#: From a tile to its cells and, if any are NULL without being NaN, their mask.
Reader = Callable[[int], tuple[Array, Array | None]]
#: From a task to its results on all tiles.
Run = Callable[[Task[Any]], list[Any]]


@dataclass(frozen=True)
class Stored:
    """A `Reader` whose cells wait in the store, where kernels can take them too."""

    cells: Typed
    #: Which cells are NULL, besides those that the decoder knows; or None.
    mask: Typed | None
    decoder: Decoder
    #: For each tile that is supplied: not 0 if it is known to be all NULL.
    void: Array
    #: Returns once the store has all up to some tile.
    supply: Callable[[int], None]
    #: Runs a task that takes the cells, and supplies them without Python; or None.
    run: Run | None = None

    def __call__(self, tile: int) -> tuple[Array, Array | None]:
        self.supply(tile)
        inside = self.cells.tiling.inside(tile)
        return self.decoder(
            self.cells(tile)[inside], None if self.mask is None else self.mask(tile)[inside]
        )


class Source(Protocol):
    """A map that can be read once per `reading`, tile by tile, in order."""

    #: What messages call the map.
    name: str
    dtype: np.dtype[Any]
    #: The direction format that the map's metadata names.
    format: str | None
    #: The units that it says its heights are in, the likeliest first.
    height_units: tuple[Unit, ...]

    @property
    def portable(self) -> bool:
        """Whether a task may read it from any process."""

    def reading(self, work: Work) -> AbstractContextManager[Reader]:
        """Start reading."""


def _has_data(raw: Array, null: Array | None) -> bool:
    if raw[0, 0] == raw[0, 0] and (null is None or not null[0, 0]):
        return True
    return bool(((raw == raw) if null is None else (raw == raw) & ~null).any())


def _read_tile(task: Callable[[Reader, int], Any], read: Reader, tile: int) -> tuple[Any, bool]:
    cells = read(tile)
    return task(lambda _: cells, tile), _has_data(*cells)


def read_tiles(work: Work, source: Source, task: Callable[[Reader, int], Any]) -> list[Any]:
    """Run a task that reads its tile of `source`, for every tile."""
    with source.reading(work) as read:
        run = work.map if source.portable else work.map_here
        outcomes = list(run(functools.partial(_read_tile, task, read), work.tiling.tiles))
    if not any(has_data for _, has_data in outcomes):
        work.listener.no_data(source.name)
    return [result for result, _ in outcomes]


class Surface(NamedTuple):
    """A map of real numbers, NaN where it is NULL."""

    layer: Layer
    nulls: int


class Floats(NamedTuple):
    """A map as it is read, in floats that hold its values."""

    values: RealValues
    #: The two values that are NULL besides NaN.
    nulls: F64
    #: As in `Stored`. The values of those tiles need not be taken.
    void: U8


@inline
def _clean(
    tile: Tile, cells: Real, nulls: F64, blank: float, out: Array
) -> tuple[int, int, int]:
    """Copy a tile's cells, with `blank` for what is NULL or infinite, and 0 for -0.

    Counts the NULL ones, the infinite ones, and those that `out` cannot hold.
    """
    alike = local(2, cells)  # In the cells' own type, twice as many are compared at once.
    alike[0], alike[1] = nulls[0], nulls[1]
    first, second = alike[0], alike[1]
    missing = infinite = inexact = np.int32(0)
    for row in range(tile.rows):
        start = tile.dims.first + row * tile.dims.stride
        for cell in range(start, start + tile.cols):
            value = cells[cell]
            is_null = (value != value) | (value == first) | (value == second)
            is_lost = is_null | (abs(value) == np.float32(np.inf))
            out[cell] = pick(is_lost, np.float32(blank), value + np.float32(0))
            missing = np.int32(missing + is_null)
            infinite = np.int32(infinite + (is_lost != is_null))
            inexact = np.int32(inexact + ((out[cell] != value) & (not is_lost)))
    return wide(missing), wide(infinite), wide(inexact)


@kernel
def _keep_real(
    tile: Tile,
    given: Floats,
    blank: float,
    narrow: F32Layer | None,
    broad: F64Layer,
) -> tuple[int, int, int]:
    """Keep a tile in `narrow`, if there is one and it holds every value, or else in `broad`.

    Returns whether it took that, and the counts of NULL and of infinity.
    """
    own = tile.rows * tile.cols
    if given.void[tile.number]:
        return 0, own, 0
    cells = values_of(tile, given.values)
    nulls = given.nulls
    if exists(narrow):
        single = blank_block(tile, narrow)
        missing, infinite, inexact = _clean(tile, cells, nulls, blank, single)
        if inexact == 0:
            if missing + infinite < own:
                keep_block(tile, narrow, single)
            return 0, missing, infinite
    double = blank_block(tile, broad)
    missing, infinite, _ = _clean(tile, cells, nulls, blank, double)
    if missing + infinite < own:
        keep_block(tile, broad, double)
    return 1, missing, infinite


def _float_block(tiling: Tiling, source: str, dtype: Any, read: Reader, tile: int) -> Array:
    """A tile's cells in a block, with NaN for NULL."""
    (raw, null), block = read(tile), np.empty(tiling.block_shape, dtype)
    core = block[tiling.inside(tile)]
    with np.errstate(over="ignore", invalid="ignore"):
        core[...] = raw
        if raw.dtype.itemsize >= core.itemsize and raw.dtype != core.dtype:
            wrong = (core.astype(raw.dtype) != raw) & (raw == raw)
            is_exact = not (wrong if null is None else wrong & ~null).any()
            require(is_exact, f"{source} has values that a 64-bit float cannot hold")
    if null is not None:
        core[null] = np.nan
    return block


@dataclass(frozen=True)
class _Supplied(Generic[R]):
    """A task whose tiles must first be supplied."""

    task: Batched[R]
    supply: Callable[[int], None]

    def each(self, tiles: Sequence[int]) -> list[R]:
        self.supply(tiles[-1])
        return self.task.each(tiles)

    def __call__(self, tile: int) -> R:
        return self.each([tile])[0]


def read_floats(work: Work, source: Source, task: Callable[[Floats], Batched[R]]) -> list[R]:
    """Run a task on every tile, without Python if the cells are stored and plain."""
    tiling = work.tiling
    dtype = np.promote_types(source.dtype, np.float32)
    dtype = dtype if dtype == np.float32 else np.dtype(np.float64)
    run = work.map if source.portable else work.map_here
    with source.reading(work) as read:
        if isinstance(read, Stored) and read.mask is None and _is_plain(read.decoder):
            nulls = np.array([*read.decoder.nulls, np.nan, np.nan], float)
            given = Floats(typed(tiling, read.cells, dtype), nulls, read.void)
            supplied = _Supplied(task(given), read.supply)
            if read.run is not None and isinstance(supplied.task, Task):
                return read.run(supplied.task)
            even = len(tiling.tiles) // (_BATCHES * work.threads)
            batch = min(max(_LEAST_BATCH, even), _MOST_BATCH)
            if source.portable or not work.is_cluster:
                return work.gather(supplied, tiling.tiles, batch)
            return list(run(supplied, tiling.tiles, batch))
        block = functools.partial(_float_block, tiling, source.name, dtype, read)
        void = np.zeros(len(tiling.tiles), np.uint8)
        given = Floats(typed(tiling, block, dtype), np.full(2, np.nan), void)
        return list(run(task(given), tiling.tiles, 4))


def _is_plain(decoder: Decoder) -> bool:
    is_known = decoder.stored in (*NARROW, np.float64)
    return is_known and len(decoder.nulls) <= 2 and not (decoder.gaps or decoder.is_packed)


def _widen(narrow: Layer, broad: Layer, tile: int) -> None:
    if (block := narrow.find(tile, last=True)) is not None:
        broad.put(tile, block.astype(broad.dtype))


def _load(work: Work, source: Source, narrow: Layer | None, broad: Layer) -> Surface:
    with work.phase("read", f"Reading {source.name}..."):
        counts = read_floats(
            work,
            source,
            lambda given: Task(work.tiling, _keep_real, given, broad.blank, narrow, broad),
        )
        is_broad, missing, infinite = np.array(counts).T
        if missing.sum() == work.tiling.rows * work.tiling.cols:
            work.listener.no_data(source.name)
        if narrow is not None and is_broad.any():
            list(
                work.map(
                    functools.partial(_widen, narrow, broad),
                    np.flatnonzero(is_broad == 0).tolist(),
                )
            )
    if count := int(infinite.sum()):
        work.listener.warning(f"Infinity is read as NULL, in {count} cells of {source.name}")
    return Surface(
        broad if narrow is None or is_broad.any() else narrow, count + int(missing.sum())
    )


def load_elevation(work: Work, source: Source, narrow: bool = True) -> Surface:
    """Read a map as 64-bit floats or, if `narrow` and they hold every value, 32-bit."""
    single, double = (
        work.layer(dtype, np.nan, halo=True) for dtype in (np.float32, np.float64)
    )
    return _load(work, source, single if narrow else None, double)


def load_weight(work: Work, source: Source | None, halo: bool = False) -> Layer | None:
    """Read a map in which NULL counts as 0."""
    if source is None:
        return None
    return _load(work, source, None, work.layer(np.float64, 0.0, halo)).layer


def _load_marks(layer: Layer, read: Reader, tile: int) -> None:
    raw, null = read(tile)
    marked = raw if raw.dtype == np.bool_ else (raw != 0) & (raw == raw)
    if null is not None:
        marked = marked & ~null
    if marked.any():
        block = layer.full()
        block[layer.tiling.inside(tile)] = marked
        layer.put(tile, block)


def load_marks(work: Work, source: Source | None) -> Layer | None:
    """Read which cells of a map are neither NULL nor 0."""
    if source is None:
        return None
    layer = work.layer(np.uint8, 0)
    with work.phase("read", f"Reading {source.name}..."):
        read_tiles(work, source, functools.partial(_load_marks, layer))
    return layer
