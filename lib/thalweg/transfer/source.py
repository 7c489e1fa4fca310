"""Reading maps into layers."""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.grid.block import Dims, row_cells
from thalweg.grid.units import Unit
from thalweg.native.kernel import kernel
from thalweg.native.primitives import pick
from thalweg.native.types import Array, Real
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer

#: From a tile to its cells and, if any are NULL without being NaN, their mask.
Reader = Callable[[int], tuple[Array, Array | None]]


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
        found = list(run(functools.partial(_read_tile, task, read), work.tiling.tiles))
    if not any(has_data for _, has_data in found):
        work.listener.no_data(source.name)
    return [result for result, _ in found]


@dataclass(frozen=True)
class Surface:
    """A map of real numbers, NaN where it is NULL."""

    layer: Layer
    nulls: int


@kernel
def _clean(dims: Dims, block: Real, null: float) -> tuple[int, int]:
    """Replace what is not finite by `null`, and -0 by 0; count NaN, and infinity."""
    missing = infinite = 0
    for row in range(dims.h):
        for cell in row_cells(dims, row):
            value = block[cell]
            missing += value != value
            infinite += abs(value) == np.inf
            block[cell] = pick(abs(value) < np.inf, value + np.float32(0), np.float32(null))
    return missing, infinite


def _exact(raw: Array, null: Array | None, core: Array) -> bool:
    """Whether `core` holds the values of `raw`, NULL aside."""
    if raw.dtype.itemsize < core.dtype.itemsize or raw.dtype == core.dtype:
        return True
    limit = 2 ** (np.finfo(core.dtype).nmant + 1)
    if raw.dtype.kind != "f" and -limit <= int(raw.min()) <= int(raw.max()) <= limit:
        return True
    wrong = (core.astype(raw.dtype) != raw) & (raw == raw)
    return not (wrong if null is None else wrong & ~null).any()


def _finish(layer: Layer, tile: int, block: Array) -> tuple[int, int]:
    """Clean and keep a block; return its counts from `_clean`."""
    tiling = layer.tiling
    missing, infinite = _clean(tiling.dims, block, layer.blank)
    block[[0, -1]] = block[:, [0, -1]] = layer.blank
    layer.put(tile, block)
    beyond = tiling.height * tiling.width - block[tiling.inside(tile)].size
    return missing - beyond * int(np.isnan(layer.blank)), infinite


def _load_real(source: str, layers: list[Layer], read: Reader, tile: int) -> tuple[int, ...]:
    """Keep a tile in the first layer that holds it; return which, and its counts."""
    tiling = layers[0].tiling
    raw, null = read(tile)
    for number, layer in enumerate(layers):
        block = layer.empty() if raw.size == tiling.height * tiling.width else layer.full()
        core = block[tiling.inside(tile)]
        with np.errstate(over="ignore", invalid="ignore"):
            core[...] = raw
            if _exact(raw, null, core):
                if null is not None:
                    core[null] = np.nan
                return number, *_finish(layer, tile, block)
    raise ThalwegError(f"{source} has values that a 64-bit float cannot hold")


def _widen(narrow: Layer, wide: Layer, tile: int) -> None:
    wide.put(tile, narrow.get(tile, last=True).astype(wide.dtype))


def _load(work: Work, source: Source, layers: list[Layer]) -> Surface:
    with work.phase("read", f"Reading {source.name}..."):
        found = read_tiles(work, source, functools.partial(_load_real, source.name, layers))
        homes, missing, infinite = zip(*found, strict=True)
        if max(homes):
            narrow = [tile for tile, home in enumerate(homes) if home == 0]
            list(work.map(functools.partial(_widen, layers[0], layers[1]), narrow))
            layers[0].drop()
    if count := sum(infinite):
        work.listener.warning(f"Infinity is read as NULL, in {count} cells of {source.name}")
    return Surface(layers[max(homes)], count + sum(missing))


def load_elevation(work: Work, source: Source, narrow: bool = True) -> Surface:
    """Read a map as 64-bit floats or, if `narrow` and they hold every value, 32-bit."""
    dtypes = [np.float32, np.float64] if narrow else [np.float64]
    return _load(work, source, [work.layer(dtype, np.nan, halo=True) for dtype in dtypes])


def load_weight(work: Work, source: Source | None, halo: bool = False) -> Layer | None:
    """Read a map in which NULL counts as 0."""
    if source is None:
        return None
    return _load(work, source, [work.layer(np.float64, 0.0, halo)]).layer


def _load_marks(layer: Layer, read: Reader, tile: int) -> None:
    raw, null = read(tile)
    marked = (raw != 0) & (raw == raw)
    if null is not None:
        marked &= ~null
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
