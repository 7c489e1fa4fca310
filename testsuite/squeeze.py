"""Running the library with tiny tiles and almost no cache."""

import contextlib
from unittest import mock

from thalweg.grid import tiling
from thalweg.schedule import budget, work


@contextlib.contextmanager
def squeezed(side, cache=20_000):
    """Tiles of at most `side` cells, `cache` bytes of cache, and small pages."""

    def plan(tiles, memory, nprocs, extra=0):
        return budget.Budget(nprocs or 2, cache)

    with (
        mock.patch.object(tiling, "SIDE", side),
        mock.patch.object(budget, "plan", plan),
        mock.patch.object(work, "PAGE_BYTES", 128),
    ):
        yield
