"""`thalweg ponds`: beside richdem2 and our fill, on a large terrain, and on hard ones."""

import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.bench import LARGE, REAL, STANDARD, Bench, Row, medians
from benchmarks.chain import rival_seconds
from benchmarks.files import cells, command, geotiff
from benchmarks.large import digests_of, measured
from benchmarks.rivals import RAIN

_DEPTH = f"ponds --elevation @ --rain {RAIN} --depth depth.tif"
_ONSET = "ponds --elevation @ --onset onset.tif"
_ALL = f"{_DEPTH} --onset onset.tif --flow flow.tif --pond pond.tif --table t.csv"
_FILL = "pflood --elevation @ --filled f.tif"
#: The seconds after which richdem2 is stopped.
_PATIENCE = 180


def _peer_seconds(bench: Bench, dem: Path) -> float:
    """richdem2's, or infinity if it is not done in time."""
    try:
        return rival_seconds(bench, "richdem_ponds", dem, _PATIENCE)
    except TimeoutError:
        return math.inf


def _beside(bench: Bench, name: str) -> Row:
    dem = geotiff(name, STANDARD)
    lines = [f"{line} --memory 300" for line in (_DEPTH, _FILL, _ONSET, _ALL)]
    ours = [functools.partial(bench.timed, command(line, dem)) for line in lines]
    peer = functools.partial(_peer_seconds, bench, dem)
    depth, fill, onset, everything, theirs = medians([*ours, peer], 7)
    row = {
        "terrain": name,
        "s": depth,
        "times the fill": depth / fill,
        "onset s": onset,
        "all s": everything,
    }
    if theirs == math.inf:
        return row | {"richdem2 times ours, when it was stopped": _PATIENCE / depth}
    own, other = cells("depth.tif"), cells("xdepth.tif")
    return row | {
        "richdem2 times ours": theirs / depth,
        "our water over richdem2's": float(own.sum() / other.sum()),
        "same within 1 cm": float((abs(own - other) < 0.01).mean()),
    }


def _user_seconds(bench: Bench, line: list[str]) -> float:
    """A command's own processor time, without the system's for fetching memory and files."""
    before = os.times().children_user
    bench.timed(line)
    return os.times().children_user - before


def _nested(bench: Bench, line: str, memory: int) -> Row:
    """A quarter of a million nested pits, a million and four million, less the start-up."""
    files = [geotiff("sawtooth", (side + 1, side + 1)) for side in (10, 1000, 2000, 4000)]
    lines = [command(f"{line} --memory {memory}", dem) for dem in files]
    row: Row = {"terrain": "sawtooth", "output": line.split()[-1], "memory": memory}
    for name, clock in (
        ("s", bench.timed),
        ("user s", functools.partial(_user_seconds, bench)),
    ):
        start_up, *seconds = medians([functools.partial(clock, one) for one in lines], 5)
        for millions, taken in zip((0.25, 1, 4), seconds, strict=True):
            row[f"{name} a million of {millions}"] = (taken - start_up) / millions
    return row


def ponds(bench: Bench) -> Iterator[Row]:
    """A storm on 25 million cells, beside richdem2 and our fill; and on nested pits."""
    for name in (*REAL, "lowland", "noise"):
        if name != "etopo5":  # richdem2 would need its sea marked by hand.
            yield _beside(bench, name)
    # That much rain makes one lake of all the pits.
    line = "ponds --elevation @ --rain 1e10 --depth depth.tif"
    yield _nested(bench, line, 4000)
    yield _nested(bench, line, 300)
    yield _nested(bench, _ONSET, 4000)


def _growth(bench: Bench, name: str, line: str, turns: int) -> Row:
    """The turn with the median growth, each of a small run and then a large one."""
    small = command(f"{line} --memory 300", geotiff(name, STANDARD))
    rows = []
    for _ in range(turns):
        seconds = bench.in_turn([small], 3)[0]
        row = measured(bench, line, geotiff(name, LARGE), 300)
        rows.append(
            row | {"growth": row["s"] / seconds * math.prod(np.divide(STANDARD, LARGE))}
        )
    rows.sort(key=lambda row: row["growth"])
    return rows[turns // 2] | {"MB": max(row["MB"] for row in rows)}


def many_ponds(bench: Bench) -> Iterator[Row]:
    """250 million cells of lidar, and of two terrains with a pit in every nine or ten."""
    yield _growth(bench, "lidar", _DEPTH, 3)
    yield _growth(bench, "lidar", _ALL, 1)
    outputs = [word for word in _ALL.split() if "." in word]
    digests = digests_of(*outputs)
    row = measured(bench, _ALL, geotiff("lidar", LARGE), 64)
    yield row | {"same bits": digests == digests_of(*outputs)}
    yield _growth(bench, "lowland", _DEPTH, 3)
    yield _growth(bench, "noise", _DEPTH, 3)
    yield _growth(bench, "noise", _ONSET, 1)
