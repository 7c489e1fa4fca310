"""How time, memory and scratch grow with the size of a terrain."""

import math
import re
import subprocess
from collections.abc import Iterator

from benchmarks import terrains
from benchmarks.bench import LARGE, STANDARD, Bench, Row
from benchmarks.terrains import Shape

#: Each job, and the arguments of its check.
_JOBS = {
    "r.terraflow.py -s elevation=@ direction=d accumulation=a": "sfd d a",
    "r.pfafstetter direction=d output=o depth=9": "codes d o",
    "r.emflow input_direction=d accumulation=a": "sfd d a",
    "r.pflood elevation=@ filled=f": "fill @ f",
    "r.terraflow.py elevation=@ direction=d accumulation=a": "mfd d a",
    "r.emflow elevation=@ direction=d format=power2 accumulation=a": "sfd d a",
}
_FLOODS = "r.pflood -e elevation=@ filled=f", "r.pflood elevation=@ breached=f"
_TURNS = 3


def check(bench: Bench, arguments: str, shape: Shape) -> Row:
    """Run the streaming check on both halves of the region at once."""
    command = [bench.program("check"), *arguments.replace("@", bench.terrain).split()]
    halves = [
        subprocess.Popen([*command, *map(str, rows)], env=bench.env, stdout=subprocess.PIPE)
        for rows in ((0, shape[0] // 2), (shape[0] // 2, shape[0]))
    ]
    results = [half.communicate()[0].split() for half in halves]
    row: Row = {"faulty cells": sum(int(faults) for faults, _ in results)}
    if "fd" in arguments:
        row["flow lost"] = 1 - sum(float(flow) for _, flow in results) / (shape[0] * shape[1])
    return row


def _cost(bench: Bench, command: str, shape: Shape, limit: float = 3600) -> Row:
    cells = shape[0] * shape[1]
    row = {"terrain": bench.terrain, "command": command}
    try:
        found = bench.counted(command, 0.2 if cells < 10**9 else 1, limit)
    except TimeoutError:
        return row | {"stopped after s": limit}
    traffic = found["scratch_bytes_read"] + found["scratch_bytes_written"]
    return row | {
        "s": found["s"],
        "ns/cell": 1e9 * found["s"] / cells,
        "MB": max(found["MB"], found["peak_memory_bytes"] / 1e6),
        "scratch B/cell": found["scratch_peak_bytes"] / cells,
        "traffic B/cell": traffic / cells,
        "phases": found["phase_seconds"],
    }


def _turn(bench: Bench, command: str) -> Row:
    bench.terrain = terrains.load(bench, "lidar", STANDARD)
    small = bench.seconds(re.sub(r"=([a-z])\b", r"=small_\1", command))
    bench.terrain = terrains.load(bench, "lidar", LARGE)
    row = _cost(bench, command, LARGE)
    return row | {"growth": row["s"] / math.prod(LARGE) / (small / math.prod(STANDARD))}


def growth(bench: Bench) -> Iterator[Row]:
    """Time per cell at 250 million cells over that at 25 million, at memory=300.

    The sizes take turns, so that both meet the same machine. Each has maps of its own. A row is
    that of the turn with the median growth.
    """
    for command in (*_JOBS, *_FLOODS):
        turns = [_turn(bench, command) for _ in range(_TURNS)]
        turns.sort(key=lambda turn: turn["growth"])
        row = turns[_TURNS // 2] | {"all turns": [round(r["growth"], 2) for r in turns]}
        yield row | (check(bench, _JOBS[command], LARGE) if command in _JOBS else {})
    bench.clear("small_?")
    bench.clear("?")
