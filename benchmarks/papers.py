"""The claims of the papers, and the choice of queue."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

import thalweg
from benchmarks import accumulators, terrains
from benchmarks.bench import REAL, Bench, Row, medians, shape_of, timed
from thalweg.flood.ordered import rounds, terrain
from thalweg.grid.d8 import COL_STEP, ROW_STEP
from thalweg.native.types import Array
from thalweg.schedule import budget
from thalweg.store import queue

#: A side short enough for the flood without islands to end.
_TIGHT = 2500


def _flood(z: Array, method: str, **options: Any) -> dict[str, Any]:
    stats: dict[str, Any] = {}
    thalweg.pflood(z, method=method, stats=stats, **options)
    return stats | {"s": stats["phase_seconds"]["flood"]}


def _algorithms(name: str, z: Array) -> Iterator[Row]:
    options = {"memory": 4000, "nprocs": 1}
    first, second = (
        min(_flood(z, method, **options)["s"] for _ in range(2))
        for method in ("original", "improved")
    )
    row = {"terrain": name, "Algorithm 1 s": first, "Algorithm 2 s": second}
    yield row | {"gain %": 100 * (1 - second / first)}
    with mock.patch.multiple(queue, FIRST_BASE=2**63 - 1, LARGE_HEAP=2**62):
        heap = _flood(z, "improved", **options)["s"]
    yield {"terrain": name, "Algorithm 2 on a heap s": heap, "times the buckets": heap / second}


def _cache(bench: Bench, name: str) -> Iterator[Row]:
    """RWFlood with a cache for pages of a tenth of their size, and ample queues."""
    rows, cols = shape_of(name)
    z = terrains.array(name, (min(rows, _TIGHT), min(cols, _TIGHT)))
    changes: dict[str, Any] = {
        "islands and LZ4": contextlib.nullcontext(),
        "no islands": mock.patch.object(rounds, "LONG_FRONT", 2**62),
        "no LZ4": mock.patch.object(terrain, "COMPRESS", False),
    }
    share = 5 * z.size / 10 / (300 * budget.MB + budget.ALLOWANCE)
    for label, change in changes.items():
        with change, mock.patch.object(terrain, "PAGE_SHARE", share):
            found = _flood(z, "original", memory=300, nprocs=1, directory=bench.path)
        row = {"terrain": name, "flood": label, "s": found["s"], "loads": found["page_loads"]}
        yield row | {"MB read": found["scratch_bytes_read"] / 1e6}


def _accumulations(name: str, z: Array) -> Iterator[Row]:
    found = thalweg.terraflow(z, ["direction", "accumulation"], sfd=True, format="45degree")
    codes = np.where(found["direction"] > 0, 8 - found["direction"], 8).astype(np.uint8)
    land = ~np.isnan(z)
    ways = np.pad(np.where(land, codes, 255), 1, constant_values=255)
    steps = np.array(ROW_STEP) * ways.shape[1] + COL_STEP
    row: Row = {"terrain": name}
    for label in ("zhou", "wang", "jiang", "basin_tree", "depth_first"):
        run = functools.partial(getattr(accumulators, label), ways.ravel(), steps)
        flows = run().reshape(ways.shape)[1:-1, 1:-1]
        if not np.array_equal(flows[land], found["accumulation"][land]):
            raise RuntimeError(f"{label} gives another accumulation")
        row[f"{label} s"] = medians([timed(run)], 3)[0]
    yield row


def papers(bench: Bench) -> Iterator[Row]:
    """Algorithm 2 against 1, islands, LZ4, and the five accumulations."""
    for name in REAL:
        z = terrains.array(name, shape_of(name))
        yield from _algorithms(name, z)
        yield from _cache(bench, name)
        yield from _accumulations(name, z)
