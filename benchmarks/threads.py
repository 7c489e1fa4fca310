"""How much of a run on two threads is serial, and what two threads get through."""

import contextlib
import os
import shutil
import statistics
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.bench import LARGE, Bench, Row
from benchmarks.files import FILES, command, geotiff

#: The commands whose threads are measured; ``#`` stands for a name of the run's own.
_THREADED = {
    "run": f"run @ {FILES}/run# --threshold 1000",
    "SFD": "terraflow --elevation @ --sfd --direction d#.tif --accumulation a#.tif",
    "MFD": "terraflow --elevation @ --direction d#.tif --accumulation a#.tif",
}
#: Samples a second. More would take processor time from the run.
_RATE = 100
#: Each figure is the median of so many turns, as throughput can differ by a fifth between them.
_TURNS = 7


class Sample(NamedTuple):
    """A moment of a run, which stands for so many seconds."""

    end: float
    seconds: float
    holds_lock: bool
    #: The threads that have a core or wait for one.
    running: int


def _running(pid: int) -> int:
    count = 0
    for task in os.listdir(f"/proc/{pid}/task"):
        with contextlib.suppress(OSError), open(f"/proc/{pid}/task/{task}/stat", "rb") as file:
            count += file.read().rpartition(b")")[2].split()[0] == b"R"
    return count


def sampled(words: list[str]) -> tuple[list[Sample], float]:
    """The samples of a command, and its processor time. Starting Python is the first sample."""
    place = words.index("-m")
    script = str(Path(__file__).with_name("watched.py"))
    words = [*words[:place], "-P", script, *words[place + 2 :]]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as process:
        start = time.perf_counter()
        assert process.stdout is not None
        address = int(process.stdout.readline())
        now = time.perf_counter()
        samples = [Sample(now, now - start, True, 1)]
        watched = psutil.Process(process.pid)
        with open(f"/proc/{process.pid}/mem", "rb", buffering=0) as memory:
            while watched.status() != psutil.STATUS_ZOMBIE or watched.num_threads() > 1:
                time.sleep(1 / _RATE)
                holds_lock = any(os.pread(memory.fileno(), 4, address))
                now = time.perf_counter()
                seconds = now - samples[-1].end
                samples.append(Sample(now, seconds, holds_lock, _running(process.pid)))
        used = sum(watched.cpu_times()[:2])
    if process.returncode:
        raise RuntimeError(f"{words} failed")
    return samples, used


def _shares(words: list[str]) -> Row:
    """The shares of a command's processor time that hold the GIL, run alone, or do either."""
    samples, used = sampled(words)
    held = [one for one in samples if one.holds_lock and one.running]
    alone = [one for one in samples if one.running == 1]
    parts = {"GIL %": held, "alone %": alone, "either %": {*held, *alone}}
    shares = {name: 100 * sum(s.seconds for s in part) / used for name, part in parts.items()}
    return {"processor s": used} | shares


def _side_by_side(*commands: list[str]) -> float:
    start = time.perf_counter()
    for process in [subprocess.Popen(words) for words in commands]:
        if process.wait():
            raise RuntimeError(f"{process.args!r} failed")
    return time.perf_counter() - start


def _remove_outputs() -> None:
    """Freeing an earlier run's files can keep a run waiting for the disk for seconds."""
    for path in FILES.glob("run[012]"):
        shutil.rmtree(path)
    for path in FILES.glob("[da][012].tif"):
        path.unlink()
    os.sync()


def _turn(both: list[str], first: list[str], second: list[str]) -> Row:
    _remove_outputs()
    shares = _shares(both)
    _remove_outputs()
    two = _side_by_side(both)
    _remove_outputs()
    apart = _side_by_side(first, second)
    return shares | {"s": two, "two runs s": apart, "throughput %": 100 * apart / (2 * two)}


def threads(bench: Bench) -> Iterator[Row]:
    """On 250 million cells: what is serial, and two threads beside two runs on one each."""
    dem = geotiff("lidar", LARGE)
    for name, line in _THREADED.items():
        both, first, second = (
            command(f"{line.replace('#', str(n))} --nprocs {threads}", dem)
            for n, threads in enumerate((2, 1, 1))
        )
        turns = [_turn(both, first, second) for _ in range(_TURNS)]
        row = {key: statistics.median(turn[key] for turn in turns) for key in turns[0]}
        yield {"job": name} | row | {"turns": turns}
