"""`thalweg.Flow`: its questions against pyflwdir's, its passes, and its memory."""

import functools
import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyflwdir

import thalweg
from benchmarks import terrains
from benchmarks.bench import REAL, STANDARD, Bench, Row, medians, shape_of, timed
from benchmarks.files import FILES, geotiff, python
from thalweg.native.types import Array

_ROOMY, _NULL, _BLANK = 4000, 247, -9999.0
_HUNDRED_MILLION = 10_000, 10_000
#: From a terrain that is routed, some values and a condition, to an array.
Question = Callable[[Any, Array, Array], Any]

#: Ours, and pyflwdir's.
_QUESTIONS: dict[str, tuple[Question, Question]] = {
    "upstream": (
        lambda flow, values, _: flow.upstream(values),
        lambda river, values, _: river.accuflux(values),
    ),
    "downstream": (
        lambda flow, values, stop: flow.downstream(values, stop),
        lambda river, values, _: river.fillnodata(values, _BLANK, "up"),
    ),
    "distance": (
        lambda flow, _, stop: flow.distance(stop),
        lambda river, _, stop: river.stream_distance(stop, unit="m"),
    ),
}

_EXAMPLE = """
import json, sys
import numpy as np
import thalweg

dem, nitrogen, folder = sys.argv[1:4]
with thalweg.Flow.from_elevation(dem, max_length=100, memory=64) as flow:
    area = flow.upstream(flow.cell_area)
    river = area > 1e6
    hand = flow.elevation - flow.downstream(flow.elevation, stop=river)
    hours = flow.distance(cost=1 / np.where(river, 1.0, 0.1)) / 3600
    load = flow.upstream(flow.read(nitrogen), keep=np.exp(-1e-4 * flow.step_length))
    hand.save(folder + "/hand.tif")
    table = flow.zonal(flow.streams(stream=river).catchment, flow.cell_area * (hand < 2))
    hours.save(folder + "/hours.tif")
    load.save(folder + "/load.tif")
    if sys.argv[4:]:
        rise = thalweg.stencil(lambda z: z[0, 1] - z[0, -1])
        rise(hand).save(folder + "/rise.tif")
peak = 1024 * int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
with open(folder + "/stats.json", "w") as file:
    json.dump({"zones": len(table["zone"]), "peak": peak}, file)
"""


class _Contender:
    """Asks a question of a terrain that was just decoded, so that its cells need ordering."""

    def __init__(self, routed: Callable[[], Any], question: Question, *given: Array) -> None:
        self._routed = routed
        self._question = question
        self._given = given
        self.cells = np.empty(0)

    def _ask(self, terrain: Any) -> None:
        self.cells = np.asarray(self._question(terrain, *self._given))

    def __call__(self) -> float:
        self.cells = np.empty(0)
        return timed(functools.partial(self._ask, self._routed()))()


def _against_pyflwdir(name: str, shape: tuple[int, int], repeats: int) -> Iterator[Row]:
    """From arrays to an array; copying those in and out counts."""
    z = terrains.array(name, shape).astype(np.float64)
    routed = thalweg.terraflow(z, ("direction", "accumulation"), sfd=True)
    ways = np.where(routed["direction"] < 0, _NULL, routed["direction"]).astype(np.uint8)
    values = np.nan_to_num(z)
    stop = routed["accumulation"] > 1000
    options = {"input_format": "power2", "nodata": _NULL, "memory": _ROOMY}
    flow = functools.partial(thalweg.Flow.from_direction, ways, **options)
    river = functools.partial(pyflwdir.from_array, ways, ftype="d8", check_ftype=False)
    for question, (mine, other) in _QUESTIONS.items():
        ours = _Contender(flow, mine, values, stop)
        # pyflwdir knows stops by their values, which it is given outside its time.
        given = np.where(stop, values, _BLANK) if question == "downstream" else values
        theirs = _Contender(river, other, given, stop)
        seconds, peer = medians([ours, theirs], repeats)
        same = np.isclose(ours.cells, theirs.cells, 1e-4, 1e-6)[~np.isnan(ours.cells)].mean()
        row = {"terrain": name, "question": question, "s": seconds, "peer": "pyflwdir"}
        yield row | {"times ours": peer / seconds, "same cells": float(same)}


def _expression() -> Row:
    stats: dict[str, Any] = {}
    z = terrains.array("lidar", STANDARD)
    with thalweg.Flow.from_elevation(z, memory=_ROOMY, stats=stats) as flow:
        filled = flow.elevation
        raw = flow.read(z)
        before = stats["passes"]
        np.asarray((filled - raw) * 2 + filled / 3 > raw)
        passes = stats["passes"] - before
        whole = np.asarray(filled)
        seconds, plain = medians(
            [
                timed(lambda: np.asarray((filled - raw) * 2 + filled / 3 > raw)),
                timed(lambda: (whole - z) * 2 + whole / 3 > z),
            ],
            7,
        )
    row = {"question": "five operators", "passes": passes, "s": seconds, "peer": "NumPy"}
    return row | {"times ours": plain / seconds}


def flow(bench: Bench) -> Iterator[Row]:
    """Questions in memory; an expression; and an example on 100 million cells at memory=64."""
    list(_against_pyflwdir("lidar", (600, 600), 1))  # This compiles pyflwdir.
    for name in REAL:
        yield from _against_pyflwdir(name, shape_of(name), 5)
    yield _expression()
    maps = [str(geotiff(name, _HUNDRED_MILLION)) for name in ("lidar", "fractal")]
    for more in ([], ["stencil"]):
        program = [*python(), "-c", _EXAMPLE, *maps, str(FILES), *more]
        measured = bench.measure(program, 0.1)
        own = json.loads((FILES / "stats.json").read_text())
        row = {"question": " with a ".join(["example", *more]), "zones": own["zones"]}
        yield row | {"s": measured.seconds, "MB": max(measured.memory, own["peak"] / 1e6)}
