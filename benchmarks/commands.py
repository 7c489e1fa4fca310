"""Whole commands against GRASS's own modules and against the I/O floor."""

import os
import subprocess
from collections.abc import Iterator

import numpy as np

from benchmarks import terrains
from benchmarks.bench import FOLDER, REAL, STANDARD, Bench, Row
from thalweg.grid.formats import NULL_INT
from tools.install import CHECKOUT

RELEASE = "d8a56f7"
_THREE = "elevation=@ filled=f direction=d accumulation=a memory=300"
_TWO = "elevation=@ drainage=d accumulation=a memory=300"
SFD, MFD = f"r.terraflow.py -s {_THREE}", f"r.terraflow.py {_THREE}"
_RWFLOOD = "r.emflow elevation=@ direction=d accumulation=a memory=300"
_PEERS = {
    SFD: [f"r.terraflow -s {_THREE}", f"r.watershed -s {_TWO}"],
    MFD: [f"r.terraflow {_THREE}", f"r.watershed {_TWO}"],
    _RWFLOOD: [f"r.watershed -s -m {_TWO}"],
}


def _name(command: str) -> str:
    return " ".join(word for word in command.split() if "=" not in word)


def peers(bench: Bench) -> Iterator[Row]:
    """Each main job beside the GRASS modules that do the same."""
    for name in REAL:
        bench.terrain = terrains.load(bench, name, STANDARD)
        for ours, others in _PEERS.items():
            memory, seconds = bench.watched(ours, 0.05)["MB"], bench.seconds(ours)
            yield {"terrain": name, "command": _name(ours), "s": seconds, "MB": memory}
            for other in others:
                scratch = f" directory={bench.path}" * other.startswith("r.terraflow ")
                found = bench.watched(other + scratch)
                ratio = found["s"] / seconds
                yield {"terrain": name, "command": _name(other), **found, "times ours": ratio}


def _floor(bench: Bench, source: str, outputs: str) -> list[str]:
    """The command that reads `source` and writes copies of the maps `outputs`."""
    command = [bench.program("floor"), source]
    for name in outputs.split():
        kind, cells = bench.pairs("r.info", "-g", map=name)["datatype"], bench.get(name)
        if kind == "CELL":
            cells = np.nan_to_num(cells, nan=NULL_INT)
        dtype = {"CELL": "i4", "FCELL": "f4", "DCELL": "f8"}[kind]
        cells.astype(dtype).tofile(bench.path / f"{name}.raw")
        command += [name, str(bench.path / f"{name}.raw")]
    os.sync()
    return command


def floors(bench: Bench) -> Iterator[Row]:
    """Against the I/O floor, one core, core r.terraflow on a small map, and each other."""
    for name in REAL:
        bench.terrain = terrains.load(bench, name, STANDARD)
        times = {}
        for command, source, outputs in (
            (SFD, bench.terrain, "f d a"),
            ("r.pflood elevation=@ filled=f", bench.terrain, "f"),
            ("r.emflow input_direction=d accumulation=a", "d", "a"),
        ):
            bench.run(*(ours := bench.words(command)))
            seconds, floor = bench.in_turn([ours, _floor(bench, source, outputs)], 9)
            times[command] = seconds
            row = {"terrain": name, "command": _name(command), "s": seconds}
            yield row | {"floor s": floor, "times the floor": seconds / floor}
        seconds = bench.seconds("r.pfafstetter direction=d output=o depth=9")
        row = {"terrain": name, "command": "r.pfafstetter", "s": seconds}
        yield row | {"times r.terraflow.py -s": seconds / times[SFD]}
        for options in ("-e filled=f", "direction=d breached=f", "watershed=o"):
            seconds = bench.seconds(f"r.pflood elevation=@ {options}", 1)
            yield {"terrain": name, "command": f"r.pflood {options}", "s": seconds}
        core = min(os.sched_getaffinity(0))
        for command in (SFD, MFD):
            ours = bench.words(command)
            two, one = bench.in_turn([ours, ["taskset", "-c", str(core), *ours]], 5)
            row = {"terrain": name, "command": _name(command), "s": two}
            yield row | {"one core s": one, "gain": one / two}
        bench.terrain = terrains.load(bench, name, (1000, 1000))
        for command in (SFD, MFD):
            seconds = bench.seconds(command, 5)
            other = bench.seconds(f"{_PEERS[command][0]} directory={bench.path}", 1)
            row = {"terrain": f"{name} 1000 x 1000", "command": _name(command), "s": seconds}
            yield row | {"core s": other, "gain": other / seconds}


def release(bench: Bench) -> Iterator[Row]:
    """The jobs of the suite `floors`, taking turns with those of the last release."""
    old = (FOLDER / RELEASE).absolute()
    if not old.exists():
        subprocess.run(["git", "clone", "--quiet", CHECKOUT, old], check=True)
        subprocess.run(["git", "-C", old, "checkout", "--quiet", RELEASE], check=True)
    for name in REAL:
        bench.terrain = terrains.load(bench, name, STANDARD)
        for command in (
            MFD,
            SFD,
            "r.pflood elevation=@ filled=f",
            "r.emflow input_direction=d accumulation=a",
            "r.pfafstetter direction=d output=o depth=9",
            "r.pflood elevation=@ -e filled=f",
        ):
            module, *options = ours = bench.words(command)
            theirs = [str(old / module / f"{module}.py"), *options]
            bench.in_turn([theirs, ours], 1)  # Each compiles if it must.
            before, now = bench.in_turn([theirs, ours], 5)
            row = {"terrain": name, "command": _name(command), "s": now}
            yield row | {"release s": before, "times the release": now / before}
