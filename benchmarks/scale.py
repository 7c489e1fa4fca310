"""How costs grow: with size, on narrow regions, and on hard terrains."""

import math
import shutil
import subprocess
from collections.abc import Iterator

from benchmarks import terrains
from benchmarks.bench import LARGE, STANDARD, Bench, Row
from benchmarks.terrains import Shape

#: Each job, the arguments of its check, and the maps that no later job reads.
_JOBS = {
    "r.terraflow.py -s elevation=@ direction=d accumulation=a": ("sfd d a", "a"),
    "r.pfafstetter direction=d output=o depth=9": ("codes d o", "o"),
    "r.emflow input_direction=d accumulation=a": ("sfd d a", "[da]"),
    "r.pflood elevation=@ filled=f": ("fill @ f", "f"),
    "r.terraflow.py elevation=@ direction=d accumulation=a": ("mfd d a", "[da]"),
    "r.emflow elevation=@ direction=d format=power2 accumulation=a": ("sfd d a", "[da]"),
}
_FLOODS = "r.pflood -e elevation=@ filled=f", "r.pflood elevation=@ breached=f"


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


def _all_jobs(
    bench: Bench, shape: Shape, memory: int, jobs: dict[str, tuple[str, str]]
) -> Iterator[Row]:
    if shutil.disk_usage(bench.path).free < 28 * shape[0] * shape[1]:
        raise RuntimeError("This suite needs 28 bytes of free disk for each cell")
    bench.terrain = terrains.load(bench, "lidar", shape)
    for command, (arguments, spent) in jobs.items():
        runs = [
            _cost(bench, f"{command} memory={memory}", shape)
            for _ in range(5 if shape == STANDARD else 1)
        ]
        row = sorted(runs, key=lambda run: run.get("s", math.inf))[len(runs) // 2]
        yield row | (check(bench, arguments, shape) if "s" in row else {})
        bench.clear(spent)


def scale(bench: Bench) -> Iterator[Row]:
    """Each module on 2.5 billion cells in 1 GB, beside 25 million."""
    for shape in (STANDARD, (50_000, 50_000)):
        yield from _all_jobs(bench, shape, 1000, _JOBS)


def shapes(bench: Bench) -> Iterator[Row]:
    """A very wide region and a very tall one."""
    for shape in ((500, 400_000), (400_000, 500)):
        yield from _all_jobs(bench, shape, 300, _JOBS)
        bench.clear(bench.terrain)


def growth(bench: Bench) -> Iterator[Row]:
    """Time per cell at 250 million cells over that at 25 million, at memory=300."""
    small = {}
    for shape in (STANDARD, LARGE):
        bench.terrain = terrains.load(bench, "lidar", shape)
        for command in (*_JOBS, *_FLOODS):
            if shape == STANDARD:
                small[command] = bench.seconds(command) / math.prod(shape)
            else:
                row = _cost(bench, command, shape)
                yield row | {"growth": row["s"] / math.prod(shape) / small[command]}
        bench.clear("?")


def hard(bench: Bench) -> Iterator[Row]:
    """A flat, a spiral and noise, at 10, 100 and 400 million cells."""
    for name in ("flat", "spiral", "noise"):
        for shape in ((3163, 3163), (10_000, 10_000), (20_000, 20_000)):
            bench.terrain = terrains.load(bench, name, shape)
            for flag in ("-s ", ""):
                command = (
                    f"r.terraflow.py {flag}elevation=@ direction=d accumulation=a memory=64"
                )
                yield _cost(bench, command, shape, limit=900)
            bench.clear(bench.terrain)
