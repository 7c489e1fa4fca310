"""How much of a run is serial: on two one-thread Dask workers, and on two threads."""

import functools
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import distributed
import numpy as np
import psutil
import zarr
from dask import config as dask_config

import thalweg
from benchmarks import terrains
from benchmarks.bench import LARGE, Bench, Row
from benchmarks.files import FILES, command, geotiff
from tools.cluster import Cluster

#: The cores of the projection.
_CORES = 64


def _array(name: str, dtype: Any = None) -> Any:
    """A Zarr array, which is new if it is given a type."""
    if dtype is None:
        return zarr.open_array(FILES / f"{name}.zarr", mode="r")
    options = {"shape": LARGE, "chunks": (512, 512), "overwrite": True}
    return zarr.create_array(FILES / f"{name}.zarr", dtype=dtype, **options)  # type: ignore[arg-type]


def _jobs() -> Iterator[tuple[str, Any, dict[str, Any]]]:
    if not (FILES / "z.zarr").exists():
        _array("z", "f4")[:] = terrains.array("lidar", LARGE)
    flow, z = functools.partial(thalweg.terraflow, _array("z")), _array("z")
    yield "MFD", flow, {"direction": "i2", "accumulation": "f8"}
    yield "SFD", functools.partial(flow, sfd=True), {"direction": "i2", "accumulation": "f8"}
    given = {"direction": _array("direction"), "input_format": "power2"}
    streams = functools.partial(thalweg.streams, z, threshold=1000, **given)
    yield "streams", streams, {"link": "i4", "strahler": "i4", "catchment": "i4", "hand": "f4"}
    yield (
        "pfafstetter",
        functools.partial(thalweg.pfafstetter, depth=9, **given),
        {"output": "i4"},
    )


def cluster(bench: Bench) -> Iterator[Row]:
    """From Zarr to Zarr on 250 million cells."""
    dask_config.set(
        {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "1s"}
    )
    with Cluster(bench.path / "dask") as dask, distributed.Client(dask.address) as client:
        thalweg.terraflow(np.ones((600, 600)), client=client, directory=bench.path)
        for name, job, outputs in _jobs():
            out, stats = {n: _array(n, dtype) for n, dtype in outputs.items()}, dict[str, Any]()
            before = np.array([time.perf_counter(), time.process_time(), *dask.cpu_seconds()])
            job(outputs=list(out), out=out, stats=stats, client=client, directory=bench.path)
            after = np.array([time.perf_counter(), time.process_time(), *dask.cpu_seconds()])
            seconds, ours, scheduler, workers = (after - before).tolist()
            # Brent's bound: a pass takes at most its share of the work plus its longest item.
            projected = ours + scheduler + workers / _CORES + stats["span_seconds"]
            yield {
                "job": name,
                "s": seconds,
                "client s": ours,
                "scheduler s": scheduler,
                "workers s": workers,
                "serial %": 100 * (ours + scheduler) / (ours + scheduler + workers),
                "longest items s": stats["span_seconds"],
                f"projected gain on {_CORES} cores": (ours + scheduler + workers) / projected,
                "worker MB": dask.peak_megabytes(),
                **{key: stats[key] for key in ("tasks", "summary_bytes", "scratch_peak_bytes")},
            }


#: The commands whose threads are measured; ``#`` stands for a name of the run's own.
_THREADED = {
    "run": f"run @ {FILES}/run# --threshold 1000",
    "SFD": "terraflow --elevation @ --sfd --direction d#.tif --accumulation a#.tif",
    "MFD": "terraflow --elevation @ --direction d#.tif --accumulation a#.tif",
}
#: Samples a second. More would take processor time from the run.
_RATE = 100


def _is_running(task: Path) -> bool:
    try:
        return (task / "stat").read_text().rpartition(")")[2].split()[0] == "R"
    except OSError:
        return False


def _shares(words: list[str]) -> Row:
    """The shares of a command's processor time that hold the GIL, and that run alone.

    A thread that waits for a core counts as running. Start-up counts as both.
    """
    spy, samples = (
        os.path.join(os.path.dirname(sys.executable), "py-spy"),
        FILES / "samples.txt",
    )
    record = f"record --gil --nonblocking --rate {_RATE} --format raw -o {samples} --pid"
    with subprocess.Popen(words) as process:
        watched, alone, used = psutil.Process(process.pid), 0.0, 0.0
        while watched.num_threads() < 2:
            time.sleep(0.005)
        early = used = sum(watched.cpu_times()[:2])
        with subprocess.Popen(
            [spy, *record.split(), str(process.pid)], stdout=subprocess.DEVNULL
        ):
            while watched.status() != psutil.STATUS_ZOMBIE:
                start = time.perf_counter()
                time.sleep(1 / _RATE)
                running = sum(map(_is_running, Path(f"/proc/{process.pid}/task").iterdir()))
                alone += (time.perf_counter() - start) * (running == 1)
            used = sum(watched.cpu_times()[:2])
            status = process.wait()
    if status:
        raise RuntimeError(f"{words} failed")
    held = sum(int(text.split()[-1]) for text in samples.read_text().splitlines()) / _RATE
    return {
        "processor s": used,
        "GIL %": 100 * (early + held) / used,
        "alone %": 100 * (early + alone) / used,
    }


def _side_by_side(*commands: list[str]) -> float:
    start = time.perf_counter()
    for process in [subprocess.Popen(words) for words in commands]:
        if process.wait():
            raise RuntimeError(f"{process.args!r} failed")
    return time.perf_counter() - start


def threads(bench: Bench) -> Iterator[Row]:
    """On 250 million cells: what is serial, and two threads beside two runs on one each."""
    dem = geotiff("lidar", LARGE)
    for name, line in _THREADED.items():
        both, first, second = (
            command(f"{line.replace('#', str(n))} --nprocs {threads}", dem)
            for n, threads in enumerate((2, 1, 1))
        )
        row = {"job": name} | _shares(both)
        turns = [(_side_by_side(both), _side_by_side(first, second)) for _ in range(2)]
        two, apart = np.sum(turns, axis=0) / len(turns)
        yield row | {"s": two, "two runs s": apart, "throughput %": 100 * apart / (2 * two)}
