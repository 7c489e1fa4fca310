"""Running the library with tiny tiles and almost no cache."""

import contextlib
from unittest import mock

from thalweg.flood.ordered import cells, rounds
from thalweg.grid import nesting, tiling
from thalweg.schedule import budget, work
from thalweg.store import queue


@contextlib.contextmanager
def squeezed(side, cache=20_000):
    """Tiles of `side` cells, `cache` bytes, and small groups, pages, legs and islands."""

    def plan(tiles, memory, nprocs, extra=0):
        return budget.Budget(nprocs or 2, cache)

    with (
        mock.patch.object(tiling, "SIDE", side),
        mock.patch.multiple(nesting, SIDE=2 + side % 3, FEW=3 + side),
        mock.patch.object(budget, "plan", plan),
        mock.patch.multiple(work, PAGE_BYTES=128, _LEG=8),
        mock.patch.object(queue, "LARGE_HEAP", side % 4),
        mock.patch.object(cells, "SHIFT", 1 if side < 7 else 2 if side < 50 else 3),
        mock.patch.multiple(rounds, STRIDE=side, LONG_FRONT=2, BUNDLE=1),
    ):
        yield
