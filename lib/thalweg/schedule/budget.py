"""Dividing `memory` between threads and the cache."""

from typing import NamedTuple

from thalweg.errors import ThalwegError
from thalweg.grid.tiling import Tiling
from thalweg.system.machine import available_cores

MB = 1_000_000
#: The `memory` that stands for infinity.
_BOUNDLESS = 10**9
#: A run may use 250 MB more than `memory`. This much of that is for working arrays
#: and transfer buffers; the rest is for Python, libraries and helper processes.
ALLOWANCE = 64 * MB
#: Of the 250 MB, what a command's main process may take, `ALLOWANCE` included.
PROCESS_ALLOWANCE = 130 * MB
#: The least `memory`, and the least cache, for any region.
LEAST_MEMORY, LEAST_CACHE = 8, 32 * MB
#: Bytes of working arrays per thread and block cell.
PER_THREAD = 96
#: Bytes per column for the graph along one band, and per tile for indexes.
PER_COLUMN, PER_TILE = 320, 1000
#: Of a cache beyond the size that the allowance covers, one part in so many is set aside
#: for the holes in the heap.
_COVERED, _HEAP_LOSS = 364 * MB, 6


class Budget(NamedTuple):
    """How many threads to run, and the bytes that the cache holds or lends."""

    threads: int
    cache: int


def thread_count(nprocs: int) -> int:
    """`nprocs` or, as in GRASS, for 0 every core and for -n all but n."""
    return nprocs if nprocs > 0 else max(1, available_cores() + nprocs)


def band_bytes(tiling: Tiling) -> int:
    """The memory that a solve along one band of tiles needs."""
    return PER_COLUMN * tiling.cols


def plan(tiling: Tiling, memory: float, nprocs: int, extra: int = 0) -> Budget:
    """Divide `memory` MB, after `extra` bytes; refuse if it is too little."""
    per_thread = PER_THREAD * tiling.block_size
    fixed = PER_TILE * len(tiling.tiles) + extra
    least_cache = LEAST_CACHE + band_bytes(tiling)
    least = max(LEAST_MEMORY, -((ALLOWANCE - fixed - per_thread - least_cache) // MB))
    if not memory >= least:
        raise ThalwegError(
            f"memory={memory:g} is too small for {tiling.rows} rows and "
            f"{tiling.cols} columns; the least that will do is memory={least}"
        )
    free = int(min(memory, _BOUNDLESS) * MB) + ALLOWANCE - fixed
    # A thread that revisits tiles holds several of them, besides its own arrays.
    affordable = min(free - least_cache, free // 3) // max(1, per_thread)
    threads = max(1, min(thread_count(nprocs), affordable))
    cache = free - threads * per_thread
    return Budget(threads, cache - max(0, cache - _COVERED) // _HEAP_LOSS)


def per_task(tiling: Tiling, memory: float, threads: int, cache: int) -> int:
    """The bytes that each of a worker's threads may hold besides its arrays and `cache`."""
    own = PER_THREAD * tiling.block_size + cache
    least = -((ALLOWANCE - threads * (own + 2 * PER_THREAD * tiling.block_size)) // MB)
    if memory < least:
        raise ThalwegError(
            f"memory={memory:g} is too small for a worker with {threads} threads; "
            f"the least that will do is memory={least}"
        )
    return (int(min(memory, _BOUNDLESS) * MB) + ALLOWANCE) // threads - own
