"""The library against other Python packages, on arrays in memory."""

import contextlib
import io
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyflwdir
import richdem
import topotoolbox
import whitebox_workflows

import thalweg
from benchmarks import terrains
from benchmarks.bench import REAL, STANDARD, Bench, Row, best_of
from thalweg.native.types import Array

_ROOMY = 4000


def _peer_fills(bench: Bench, z: Array) -> dict[str, Callable[[], object]]:
    """Each package's fill, with its input already in its own form."""
    path = bench.path / "terrain.tif"
    bench.run("r.out.gdal", "-cmf", "--o", input=bench.terrain, output=path, type="Float32")
    white = whitebox_workflows.WbEnvironment()
    raster = white.read_raster(str(path))
    grid = topotoolbox.GridObject()
    grid.z, grid.cellsize = z.astype(np.float32), 1.0
    rich = richdem.rdarray(z.astype(np.float32), no_data=-9999)
    return {
        "whitebox-workflows": lambda: white.hydrology.fill_depressions(
            dem=raster, fix_flats=False
        ),
        "topotoolbox": grid.fillsinks,
        "richdem2": lambda: richdem.FillDepressions(rich),
    }


def _against(terrain: str, task: str, ours: float, name: str, peer: Callable[[], Any]) -> Row:
    with contextlib.redirect_stdout(io.StringIO()):
        seconds = best_of(2, peer)
    row = {"terrain": terrain, "task": task, "ours s": ours, "peer": name, "s": seconds}
    return row | {"times ours": seconds / ours}


def _accumulation_seconds(ways: Array, nprocs: int) -> float:
    """As for pyflwdir, decoding the directions is left out."""
    stats: dict[str, Any] = {}
    options: dict[str, Any] = {"input_format": "power2", "nprocs": nprocs, "memory": _ROOMY}
    thalweg.emflow(None, "accumulation", input_direction=ways, stats=stats, **options)
    return sum(s for phase, s in stats["phase_seconds"].items() if phase != "read")


def _river(ways: Array) -> Any:
    return pyflwdir.from_array(ways, ftype="d8", check_ftype=False)


def _compare(bench: Bench, name: str) -> Iterator[Row]:
    bench.terrain = terrains.load(bench, name, STANDARD)
    z = terrains.array(name, STANDARD)
    ours = best_of(3, lambda: thalweg.pflood(z))
    for peer, fill in _peer_fills(bench, z).items():
        yield _against(name, "fill", ours, peer, fill)

    ways = thalweg.terraflow(z, "direction", sfd=True)["direction"].astype(np.uint8)
    _river(ways[:50, :50].copy()).upstream_area()  # It compiles on first use.
    fresh = [_river(ways) for _ in range(4)]  # Each keeps the order of cells once found.
    for nprocs in (1, 2):
        ours = min(_accumulation_seconds(ways, nprocs) for _ in range(3))
        task = f"accumulation, nprocs={nprocs}"
        yield _against(name, task, ours, "pyflwdir", lambda: fresh.pop().upstream_area())

    basins = thalweg.pfafstetter(ways, "basin", input_format="power2")["basin"]
    largest = np.where(basins == 1, ways, np.uint8(247))
    options: dict[str, Any] = {"input_format": "power2", "nodata": 247, "depth": 3}
    ours = best_of(2, lambda: thalweg.pfafstetter(largest, "output", **options))
    task = f"codes of depth 3, one basin of {(basins == 1).sum():,} cells"
    yield _against(
        name, task, ours, "pyflwdir", lambda: _river(largest).subbasins_pfafstetter(3)
    )


def libraries(bench: Bench) -> Iterator[Row]:
    """Filling, accumulating and coding."""
    for name in REAL:
        yield from _compare(bench, name)
