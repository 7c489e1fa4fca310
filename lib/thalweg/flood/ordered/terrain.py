"""Running a flood that goes cell by cell on the layers of a terrain.

The tiles are copied into pages (`cells`), with keys in place of heights (`rules`). The outlets
enter the queue in row order, which decides among equally high ones. The flood then runs island
by island (`rounds`), and the pages are copied back into tiles.

Before: `Terrain.outlets` is as `find_outlets` leaves it.
After: Each cell that is no outlet points at the neighbour that flooded it, so every path leads
    to an outlet. The raised heights are kept if they were asked for.
Cost: Every cell is copied twice and queued once. The pages borrow up to `PAGE_SHARE` of the
    cache, and spill to disk beyond that. `ties` spares most cells this flood.
Paper: Barnes, Lehman and Mulla (2014), Priority-Flood; Gomes et al. (2015), section 3.
"""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from thalweg.flood.ordered.cells import Cells, page_count
from thalweg.flood.ordered.rounds import IslandFlood
from thalweg.flood.ordered.rules import EPSILON, Keys
from thalweg.grid.d8 import NULL, UNSET
from thalweg.native.types import Array
from thalweg.schedule.sorting import sorted_rows
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Values
from thalweg.store.paged import PER_SLOT

#: Whether pages are compressed, and their share of the cache; the benchmark varies both.
COMPRESS, PAGE_SHARE = True, 0.75
#: Bytes for each page of cells: in its table, for islands, and in the queues' tables.
_PER_PAGE = 64
#: The memory in which a queue can keep the ends of its buckets.
_QUEUE_BYTES = 6_000_000


def index_bytes(shape: tuple[int, int]) -> int:
    """The memory that a flood needs besides the cache."""
    down, across = page_count(shape)
    return _PER_PAGE * down * across


@dataclass(frozen=True)
class Terrain:
    """What a flood starts from."""

    z: Layer
    #: The type of the map that `z` was read from.
    source_type: np.dtype[np.generic]
    outlets: Layer
    neighbours: int = 8

    def _seeds(self, keys: Keys, tile: int) -> Array:
        codes = self.outlets.find(tile)
        if codes is None or not (cells := np.flatnonzero(codes < UNSET)).size:
            return np.empty((0, 2), np.int64)
        heights = keys.encode(self.z.get(tile).take(cells))
        return np.column_stack([heights, self.z.tiling.position(tile, cells)])

    def seeds(self, work: Work, keys: Keys) -> Iterator[Array]:
        """Chunks of (key, position) of the edge cells and sinks, in row-major order."""
        chunks = work.map_here(functools.partial(self._seeds, keys), work.tiling.tiles)
        return sorted_rows(work, chunks, work.tiling.rows * work.tiling.cols, by=1)


@dataclass(frozen=True)
class Flooded:
    """What a flood leaves."""

    #: The raised terrain, if it was asked for.
    z: Layer
    #: The direction from each cell to the one that flooded it.
    codes: Layer
    #: The number of cells at which an epsilon fill rose above the terrain around it.
    overtopped: int


def _codes(terrain: Terrain, with_data: set[int], tile: int) -> Array:
    """A tile's block of outlets, which `find_outlets` leaves out if all of it is NULL."""
    if tile in with_data:
        return terrain.outlets.get(tile)
    return np.full(terrain.z.tiling.block_shape, NULL, np.uint8)


def _blocks(z: Layer, keys: Keys, last: bool, codes: Values, tile: int) -> tuple[Array, Array]:
    return keys.encode(z.get(tile, last)), codes(tile)


def flood(
    work: Work, terrain: Terrain, method: int, heights: bool, keep: bool = True
) -> Flooded:
    """Flood by a method of `rules`; `terrain.z` is used up unless told to `keep` it."""
    tiling = work.tiling
    keys = Keys.of(terrain.source_type, terrain.z.dtype, method)
    cells = Cells(tiling, keys.dtype, terrain.neighbours)
    z = work.layer(keys.real, np.nan)
    codes = work.layer(np.uint8, NULL, halo=True)
    with work.phase("flood", "Flooding..."), contextlib.ExitStack() as stack:
        seeds = work.notes(np.int64)
        count = 0
        for count, rows in enumerate(terrain.seeds(work, keys), 1):
            seeds.put(count, np.column_stack([rows[:, 0], cells.number(rows[:, 1])]))

        all_pages = cells.counts.size * (cells.page_bytes + PER_SLOT)
        for_pages = min(work.share(PAGE_SHARE), all_pages)
        for_queues = work.share(0.15)
        stack.enter_context(work.store.lend(for_pages))
        options = {"item": keys.dtype.itemsize, "compress": COMPRESS}
        memory = stack.enter_context(
            work.pages(cells.counts.size, cells.page_bytes, for_pages, **options)
        )
        outlets = functools.partial(_codes, terrain, set(work.tiles_of(terrain.z)))
        load = functools.partial(_blocks, terrain.z, keys, not keep, outlets)
        for tile, blocks in enumerate(work.map_here(load, tiling.tiles, batch=1)):
            cells.copy(memory.cursor, tile, *blocks, put=True)

        # In 64-bit terrain a rising pit can meet another island's level, which
        # Algorithm 3 reacts to. Steps of one in 2**29 of a 32-bit float never do.
        divisible = method != EPSILON or terrain.z.dtype == np.float32
        with work.store.lend(for_queues), contextlib.ExitStack() as inner:
            at_once = min(work.threads, max(2, for_queues // _QUEUE_BYTES))
            most = tiling.rows * tiling.cols
            each = for_queues // at_once
            queues = [inner.enter_context(work.queue(most, each)) for _ in range(at_once)]
            chunks = (seeds.get(n + 1, last=True).reshape(-1, 2) for n in range(count))
            overtopped = IslandFlood(work, cells, memory, method, divisible).run(chunks, queues)

        for tile in tiling.tiles:
            flooded_keys = np.zeros(tiling.block_shape, keys.dtype)
            flooded_codes = codes.full()
            flooded_codes[1:-1, 1:-1] = outlets(tile)[1:-1, 1:-1]
            cells.copy(memory.cursor, tile, flooded_keys, flooded_codes, put=False)
            codes.put(tile, flooded_codes)
            if heights:
                block = keys.decode(flooded_keys)
                block[flooded_codes == NULL] = np.nan
                z.put(tile, block)
    return Flooded(z, codes, overtopped)
