"""Whole commands against GRASS's own modules and against the I/O floor."""

import functools
import os
import sys
from collections.abc import Iterator

import numpy as np

from benchmarks import terrains
from benchmarks.bench import REAL, STANDARD, Bench, Row, medians, shape_of
from thalweg.grid.formats import NULL_INT

_THREE = "elevation=@ filled=f direction=d accumulation=a memory=300"
SFD, MFD = f"r.terraflow.py -s {_THREE}", f"r.terraflow.py {_THREE}"
_RWFLOOD = "r.emflow elevation=@ direction=d accumulation=a memory=300"
_TERRAFLOW = "elevation=@ filled=xf direction=xd accumulation=xa memory=300"
_WATERSHED = "elevation=@ drainage=xd accumulation=xa memory=300"


def _name(command: str) -> str:
    return " ".join(word for word in command.split() if "=" not in word)


def _agreement(bench: Bench, peer: str) -> Row:
    """They differ in depressions and on flats, which changes all accumulation below those."""
    ours, theirs = bench.get("a"), abs(bench.get("xa"))
    data = ~np.isnan(ours)
    row = {"flows within 10%": float(np.isclose(ours, theirs, 0.1)[data].mean())}
    if peer.startswith("r.terraflow"):
        row["same fill"] = float((bench.get("f") == bench.get("xf"))[data].mean())
    return row


def _beside(bench: Bench, pairs: dict[str, str]) -> Iterator[Row]:
    for name in REAL:
        for ours, peer in pairs.items():
            bench.terrain = terrains.load(bench, name, (300, 300))
            bench.in_turn([bench.words(ours), bench.words(peer)], 1)
            bench.terrain = terrains.load(bench, name, shape_of(name))
            seconds, theirs = bench.in_turn([bench.words(ours), bench.words(peer)], 5)
            row = {"terrain": name, "command": _name(ours), "s": seconds, "peer": _name(peer)}
            yield row | {"times ours": theirs / seconds} | _agreement(bench, peer)


def peers(bench: Bench) -> Iterator[Row]:
    """Filling, routing and accumulating, beside r.watershed."""
    yield from _beside(
        bench, {SFD: f"r.watershed -s {_WATERSHED}", MFD: f"r.watershed {_WATERSHED}"}
    )


def slow_peers(bench: Bench) -> Iterator[Row]:
    """The same beside GRASS's modules that work out of core."""
    scratch = f"{_TERRAFLOW} directory={bench.path}"
    pairs = {SFD: f"r.terraflow -s {scratch}", MFD: f"r.terraflow {scratch}"}
    yield from _beside(bench, pairs | {_RWFLOOD: f"r.watershed -s -m {_WATERSHED}"})


def _floor(bench: Bench, source: str, outputs: str) -> list[str]:
    """The command that reads `source` and writes copies of the maps `outputs`."""
    command = [bench.program("floor"), str(min(4, len(os.sched_getaffinity(0)))), source]
    for name in outputs.split():
        kind, cells = bench.pairs("r.info", "-g", map=name)["datatype"], bench.get(name)
        if kind == "CELL":
            cells = np.nan_to_num(cells, nan=NULL_INT)
        dtype = {"CELL": "i4", "FCELL": "f4", "DCELL": "f8"}[kind]
        cells.astype(dtype).tofile(bench.path / f"{name}.raw")
        command += [name, str(bench.path / f"{name}.raw")]
    os.sync()
    return command


def _start_up(bench: Bench) -> Row:
    """A module on a small map, beside a Python that only imports what any add-on needs."""
    bench.terrain = terrains.load(bench, "lidar", (300, 300))
    bare = [sys.executable, "-c", "import grass.script, numpy"]
    seconds, floor = bench.in_turn([bench.words(SFD), bare], 9)
    row = {"terrain": "300 x 300", "command": _name(SFD), "s": seconds}
    return row | {"floor s": floor, "times the floor": seconds / floor}


def _in_own_region(bench: Bench, name: str, shape: terrains.Shape) -> float:
    bench.terrain = terrains.load(bench, name, shape)
    return bench.timed(bench.words(SFD))


def _null_cost(bench: Bench) -> Row:
    """What a cell adds to the time if it is NULL, over what it adds if it has data."""
    rows, cols = STANDARD
    maps = (
        ("island", (rows, terrains.ISLAND)),
        ("island", (rows, 4 * cols)),
        ("lidar", STANDARD),
    )
    contenders = [functools.partial(_in_own_region, bench, *one) for one in maps]
    alone, at_sea, inland = medians(contenders, 9)
    null = (at_sea - alone) / (4 * cols - terrains.ISLAND)
    data = (inland - alone) / (cols - terrains.ISLAND)
    return {"terrain": "island", "command": _name(SFD), "NULL over data": null / data}


def floors(bench: Bench) -> Iterator[Row]:
    """Against Python's start-up, against the I/O floor, and against one core."""
    yield _start_up(bench)
    yield _null_cost(bench)
    for name in REAL:
        bench.terrain = terrains.load(bench, name, shape_of(name))
        for command, source, outputs in (
            (SFD, bench.terrain, "f d a"),
            ("r.pflood elevation=@ filled=f", bench.terrain, "f"),
            ("r.emflow input_direction=d accumulation=a", "d", "a"),
        ):
            bench.run(*(ours := bench.words(command)))
            seconds, floor = bench.in_turn([ours, _floor(bench, source, outputs)], 9)
            row = {"terrain": name, "command": _name(command), "s": seconds}
            yield row | {"floor s": floor, "times the floor": seconds / floor}
        core = min(os.sched_getaffinity(0))
        for command in (SFD, MFD):
            ours = bench.words(command)
            two, one = bench.in_turn([ours, ["taskset", "-c", str(core), *ours]], 5)
            row = {"terrain": name, "command": _name(command), "s": two}
            yield row | {"one core s": one, "gain": one / two}
