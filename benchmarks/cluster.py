"""How much of a run on two one-thread Dask workers is serial."""

import functools
import time
from collections.abc import Iterator
from typing import Any

import distributed
import numpy as np
import zarr
from dask import config as dask_config

import thalweg
from benchmarks import terrains
from benchmarks.bench import LARGE, Bench, Row
from benchmarks.files import FILES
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
