"""Streams, basins and conditioning, from files to files, beside other packages."""

import functools
import math
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyogrio.raw
import rasterio
import shapely

from benchmarks import terrains
from benchmarks.bench import REAL, Bench, Row, medians, shape_of
from benchmarks.files import FILES, NORTH, WEST, cells, command, floor_of, geotiff
from thalweg.native.types import Array


def rival_seconds(bench: Bench, task: str, dem: Path, limit: float | None = None) -> float:
    """Those of a task without its start-up. After `limit` seconds it raises `TimeoutError`."""
    script = str(Path(__file__).with_name("rivals.py"))
    line = [sys.executable, "-P", script, task, str(FILES), str(dem)]
    bench.measure(line, limit, limit or math.inf)
    return float((FILES / "seconds.txt").read_text())


def _beside(bench: Bench, line: str, dem: Path, task: str) -> list[float]:
    """The seconds of our whole command, and of a rival's task without its start-up."""
    ours = functools.partial(bench.timed, command(line, dem))
    return medians([ours, functools.partial(rival_seconds, bench, task, dem)], 5)


def _routed(bench: Bench, name: str) -> Path:
    """Write a terrain's directions in two formats, and return a surface that they descend.

    whitebox-workflows finds the paths for HAND from heights, so the fill must slope.
    """
    for line in (
        "pflood --elevation @ --epsilon --filled sloped.tif",
        "terraflow --elevation sloped.tif --sfd --direction power2.tif",
        "emflow --input-direction power2.tif --direction whitebox.tif --format whitebox",
    ):
        bench.measure(command(line, geotiff(name, shape_of(name))), None)
    return FILES / "sloped.tif"


def _same_parts(ours: Array, theirs: Array) -> float:
    """The share of our labelled cells that have their label's commonest rival label."""
    pairs, counts = np.unique(ours[ours > 0] << 32 | theirs[ours > 0], return_counts=True)
    firsts = np.unique(pairs >> 32, return_index=True)[1]
    return float(np.maximum.reduceat(counts, firsts).sum() / counts.sum())


def _labels(name: str) -> Array:
    return cells(name).filled(0).astype(np.int64).clip(0)


def _agreement() -> Row:
    orders, hand = _labels("strahler.tif"), cells("hand.tif")
    return {
        "same orders": float((orders == _labels("xstrahler.tif"))[orders > 0].mean()),
        "same catchments": _same_parts(_labels("catchment.tif"), _labels("xcatchment.tif")),
        "same HAND": float((abs(hand - cells("xhand.tif").filled(np.inf)) < 1e-3).mean()),
    }


def streams(bench: Bench) -> Iterator[Row]:
    """Links, Strahler orders, catchments and HAND, from directions."""
    names = "link", "strahler", "catchment", "hand"
    line = "streams --direction power2.tif --elevation @ --threshold 1000 "
    line += " ".join(f"--{name} {name}.tif" for name in names)
    for name in REAL:
        dem = _routed(bench, name)
        bench.in_turn([ours := command(line, dem)], 1)
        alone = command("emflow --input-direction power2.tif --accumulation a.tif")
        writing = floor_of(None, " ".join(f"{n}.tif" for n in names))
        seconds, flow, written = bench.in_turn([ours, alone, writing], 5)
        row = {"terrain": name, "s": seconds, "accumulation s": flow, "writing s": written}
        yield row | {"times the bar": seconds / (2 * flow + written)}
        for peer in ("whitebox", "pyflwdir"):
            seconds, theirs = _beside(bench, line, dem, f"{peer}_streams")
            row = {"terrain": name, "s": seconds, "peer": peer, "times ours": theirs / seconds}
            yield row | _agreement()


def _gauges(name: str, count: int) -> str:
    """A CSV file of the largest river's mouth, and then of points at random."""
    flows, size = cells("a.tif"), terrains.CELL_SIZE[name]
    chosen = np.r_[
        flows.argmax(), np.random.default_rng(0).choice(flows.size, count - 1, False)
    ]
    rows, cols = np.divmod(chosen, flows.shape[1])
    places = np.column_stack([WEST + (cols + 0.5) * size, NORTH - (rows + 0.5) * size])
    np.savetxt(FILES / f"{count}.csv", places, "%.1f", ",", header="x,y", comments="")
    return f"{count}.csv"


def _zero_at_outlets(bench: Bench) -> None:
    """whitebox-workflows finds a basin only where a pointer is 0."""
    bench.timed(command("emflow --input-direction power2.tif --direction signed.tif"))
    with rasterio.open(FILES / "whitebox.tif", "r+") as file:
        file.write(np.where(cells("signed.tif").filled(1) < 0, 0, file.read(1)), 1)


def _longest(name: str) -> float:
    return float(shapely.length(shapely.from_wkb(pyogrio.raw.read(FILES / name)[2])).max())


def basins(bench: Bench) -> Iterator[Row]:
    """Many outlets beside one, one beside r.water.outlet, and longest paths."""
    for name in REAL:
        dem = _routed(bench, name)
        bench.measure(command("emflow --input-direction power2.tif --accumulation a.tif"), None)
        _zero_at_outlets(bench)
        line = "basins --direction power2.tif --basin basin.tif"
        turns = [
            command(f"{line} --table t.csv --outlets {_gauges(name, n)}") for n in (1, 10**5)
        ]
        one, many = bench.in_turn(turns, 5)
        yield {"terrain": name, "one outlet s": one, "times for 100,000": many / one}

        bench.terrain = terrains.load(bench, name, shape_of(name))
        bench.run(*bench.words("r.terraflow.py -s elevation=@ direction=d format=45degree"))
        row, col = np.unravel_index(cells("a.tif").argmax(), shape_of(name))
        size = terrains.CELL_SIZE[name]
        mouth = f"coordinates={(col + 0.5) * size},{(shape_of(name)[0] - row - 0.5) * size}"
        modules = (
            f"r.thalweg.basins direction=d basin=b {mouth}",
            f"r.water.outlet input=d output=x {mouth}",
        )
        seconds, theirs = bench.in_turn([bench.words(module) for module in modules], 3)
        same = np.array_equal(bench.get("b"), bench.get("x"), equal_nan=True)
        yield {
            "terrain": name,
            "s": seconds,
            "peer": "r.water.outlet",
            "times ours": theirs / seconds,
            "same": same,
        }

        seconds, theirs = _beside(
            bench, f"{line} --longest longest.gpkg", dem, "whitebox_basins"
        )
        yield {
            "terrain": name,
            "s": seconds,
            "peer": "whitebox",
            "times ours": theirs / seconds,
        } | {
            "same basins": _same_parts(_labels("basin.tif"), _labels("xbasin.tif")),
            "their longest over ours": _longest("xlongest.shp") / _longest("longest.gpkg"),
        }


def condition(bench: Bench) -> Iterator[Row]:
    """Breaches of up to 50 cells and a fill, and the whole chain."""
    for name in REAL:
        dem, length = geotiff(name, shape_of(name)), 50 * terrains.CELL_SIZE[name]
        line = f"condition --elevation @ --max-length {length} --output c.tif"
        seconds, theirs = _beside(bench, line, dem, "whitebox_breach")
        ours, other = (
            abs(cells(n).astype(float) - cells(dem.name)).sum()
            for n in ("c.tif", "xconditioned.tif")
        )
        row = {"terrain": name, "command": "condition", "s": seconds, "peer": "whitebox"}
        yield row | {"times ours": theirs / seconds, "our earth over theirs": ours / other}


def routing(bench: Bench) -> Iterator[Row]:
    """D-infinity beside our MFD and other packages, and the cost of `contaminated`."""
    for name in REAL:
        dem, line = (
            geotiff(name, shape_of(name)),
            "terraflow --elevation @ --accumulation a.tif",
        )
        ways = "", "--spread dinf", "--sfd"
        turns = [
            f"{line} {way} {more}" for way in ways for more in ("", "--contaminated c.tif")
        ]
        times = bench.in_turn([command(turn, dem) for turn in turns], 3)
        added = {
            f"contaminated, {n}": times[2 * i + 1] / times[2 * i]
            for i, n in enumerate(("MFD", "D-infinity", "SFD"))
        }
        yield {
            "terrain": name,
            "D-infinity s": times[2],
            "times MFD": times[2] / times[0],
        } | added
        for peer in ("whitebox", "richdem"):
            seconds, theirs = _beside(bench, f"{line} --spread dinf", dem, f"{peer}_dinf")
            same = abs(cells("xflows.tif") / cells("a.tif") - 1) < 0.01
            row = {"terrain": name, "s": seconds, "peer": peer, "times ours": theirs / seconds}
            yield row | {"flows within 1%": float(same.mean())}


def run(bench: Bench) -> Iterator[Row]:
    """The whole chain, from a terrain to a network."""
    for name in REAL:
        line = f"run @ {FILES / 'run'} --threshold 1000"
        seconds, theirs = _beside(bench, line, geotiff(name, shape_of(name)), "whitebox_run")
        same = abs(cells("run/conditioned.tif") - cells("xfilled.tif")) < 0.5
        row = {"terrain": name, "command": "run", "s": seconds, "peer": "whitebox"}
        row |= {"times ours": theirs / seconds, "fills within 0.5 m": float(same.mean())}
        yield row | {
            "MB of files": sum(p.stat().st_size for p in (FILES / "run").iterdir()) / 1e6
        }


def small(bench: Bench) -> Iterator[Row]:
    """The same on a million cells, each with all its start-up."""
    script = str(Path(__file__).with_name("rivals.py"))
    for name in REAL:
        dem = geotiff(name, (1000, 1000))
        ours = command(f"run @ {FILES / 'run'} --threshold 1000", dem)
        rival = [sys.executable, "-P", script, "whitebox_run", str(FILES), str(dem)]
        bare = functools.partial(rival_seconds, bench, "whitebox_run", dem)
        whole = (functools.partial(bench.timed, words) for words in (ours, rival))
        seconds, theirs, task = medians([*whole, bare], 9)
        row = {
            "terrain": name,
            "s": seconds,
            "peer": "whitebox",
            "times ours": theirs / seconds,
        }
        yield row | {"without its start-up": task / seconds}
