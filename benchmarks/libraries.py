"""The library against other Python packages, on arrays in memory."""

import contextlib
import functools
import io
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyflwdir
import rasterio
import richdem
import topotoolbox
import whitebox_workflows

import thalweg
from benchmarks import terrains
from benchmarks.bench import REAL, Bench, Row, medians, shape_of, timed
from benchmarks.files import geotiff
from thalweg.native.types import Array

_ROOMY, _NULL = 4000, 247
#: What each contender is warmed up on.
_SMALL = 600, 600


class _Contender:
    """A call whose result is kept; `convert` makes an array of it, outside the time."""

    def __init__(
        self, call: Callable[[], Any], convert: Callable[[Any], Array] = np.asarray
    ) -> None:
        self._call, self._convert = call, convert

    def __call__(self) -> float:
        with contextlib.redirect_stdout(io.StringIO()):
            return timed(lambda: setattr(self, "_result", self._call()))()

    def cells(self) -> Array:
        return self._convert(vars(self)["_result"])


class _Accumulation(_Contender):
    """As for pyflwdir, decoding the directions is left out."""

    def __init__(self, ways: Array, nprocs: int) -> None:
        self._stats: dict[str, Any] = {}
        options = {
            "input_format": "power2",
            "nprocs": nprocs,
            "memory": _ROOMY,
            "stats": self._stats,
        }
        call: Any = functools.partial(thalweg.emflow, None, "accumulation")
        super().__init__(lambda: call(input_direction=ways, **options)["accumulation"])

    def __call__(self) -> float:
        super().__call__()
        return sum(s for phase, s in self._stats["phase_seconds"].items() if phase != "read")


def _river(ways: Array) -> Any:
    return pyflwdir.from_array(ways, ftype="d8", check_ftype=False)


class _UpstreamArea(_Contender):
    def __init__(self, ways: Array) -> None:
        super().__init__(lambda: self._river.upstream_area())
        self._ways = ways

    def __call__(self) -> float:
        self._river = _river(self._ways)  # Each keeps the order of cells once it is found.
        return super().__call__()


def _fills(bench: Bench, name: str, z: Array) -> dict[str, _Contender]:
    """Each package's fill, with its input already in its own form."""
    white, path = whitebox_workflows.WbEnvironment(), str(bench.path / "filled.tif")

    def from_whitebox(raster: Any) -> Array:
        white.write_raster(raster, path)
        with rasterio.open(path) as file:
            return file.read(1)

    raster, grid = white.read_raster(str(geotiff(name, z.shape))), topotoolbox.GridObject()
    grid.z, grid.cellsize = z.astype(np.float32), 1.0
    rich = richdem.rdarray(np.nan_to_num(grid.z, nan=-9999), no_data=-9999)
    return {
        "whitebox-workflows": _Contender(
            lambda: white.hydrology.fill_depressions(dem=raster, fix_flats=False), from_whitebox
        ),
        "topotoolbox": _Contender(grid.fillsinks, lambda found: found.z),
        "richdem2": _Contender(lambda: richdem.FillDepressions(rich)),
    }


def _tasks(
    bench: Bench, name: str, z: Array
) -> Iterator[tuple[str, str, _Contender, _Contender]]:
    for peer, fill in _fills(bench, name, z).items():
        yield (
            "fill",
            peer,
            _Contender(lambda: thalweg.pflood(z, holes="outlet")["filled"]),
            fill,
        )
    ways = thalweg.terraflow(z, "direction", sfd=True)["direction"]
    ways = np.where(ways < 0, _NULL, ways).astype(np.uint8)
    for nprocs in (1, 2):
        yield (
            f"accumulation, nprocs={nprocs}",
            "pyflwdir",
            _Accumulation(ways, nprocs),
            _UpstreamArea(ways),
        )
    basins = thalweg.pfafstetter(ways, "basin", input_format="power2")["basin"]
    largest = np.where(basins == 1, ways, np.uint8(_NULL))
    ours = _Contender(
        lambda: thalweg.pfafstetter(largest, "output", input_format="power2", depth=3)[
            "output"
        ],
        lambda codes: np.where(codes >= 0, codes // 100, np.nan),
    )
    theirs = _Contender(
        lambda: _river(largest).subbasins_pfafstetter(3)[0], lambda codes: codes // 100
    )
    yield (
        "codes of depth 3 in the largest basin, compared by first digits",
        "pyflwdir",
        ours,
        theirs,
    )


def libraries(bench: Bench) -> Iterator[Row]:
    """Filling, accumulating and coding."""
    for _, _, *contenders in _tasks(bench, "lidar", terrains.array("lidar", _SMALL)):
        medians(contenders, 1)
    for name in REAL:
        z = terrains.array(name, shape_of(name))
        for task, peer, ours, theirs in _tasks(bench, name, z):
            seconds, other = medians([ours, theirs], 3)
            cells = ours.cells()
            same = (cells == theirs.cells())[~np.isnan(cells)].mean()
            row = {"terrain": name, "task": task, "s": seconds, "peer": peer}
            yield row | {"times ours": other / seconds, "same cells": float(same)}
