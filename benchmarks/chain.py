"""Streams, basins and conditioning, from files to files, beside other packages."""

import statistics
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.bench import REAL, STANDARD, Bench, Row
from benchmarks.files import FILES, cells, command, floor_of, geotiff
from thalweg.native.types import Array

_REPEATS = 3


def _beside(bench: Bench, line: str, dem: Path, *tasks: str) -> list[float]:
    """The median seconds of our whole command and of rivals' tasks, which take turns."""
    script, times = str(Path(__file__).with_name("rivals.py")), []
    for _ in range(_REPEATS):
        times.append([bench.measure(command(line, dem), None).seconds])
        for task in tasks:
            bench.measure([sys.executable, "-P", script, task, str(FILES), str(dem)], None)
            times[-1].append(float((FILES / "seconds.txt").read_text()))
    return [statistics.median(each) for each in zip(*times, strict=True)]


def _routed(bench: Bench, name: str) -> Path:
    """Write a terrain's directions in two formats, and return a surface that they descend.

    whitebox-workflows finds the paths for HAND from heights, so the fill must slope.
    """
    for line in (
        "pflood --elevation @ --epsilon --filled sloped.tif",
        "terraflow --elevation sloped.tif --sfd --direction power2.tif",
        "emflow --input-direction power2.tif --direction whitebox.tif --format whitebox",
    ):
        bench.measure(command(line, geotiff(name, STANDARD)), None)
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
