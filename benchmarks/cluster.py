"""Two one-thread Dask workers against two threads."""

import resource
from collections.abc import Iterator

from benchmarks import terrains
from benchmarks.bench import Bench, Row
from benchmarks.commands import MFD, SFD
from tools.cluster import Cluster

_SHAPE = 15_812, 15_812


def cluster(bench: Bench) -> Iterator[Row]:
    """The main job at 250 million cells, with what a projection needs."""
    bench.terrain = terrains.load(bench, "lidar", _SHAPE)
    for command in (SFD, MFD):
        local = bench.counted(f"{command} nprocs=2", interval=1)
        with Cluster(bench.path / "dask") as workers:
            before = resource.getrusage(resource.RUSAGE_CHILDREN)
            found = bench.counted(
                f"{command} scheduler={workers.file} directory={bench.path}", 1
            )
            after = resource.getrusage(resource.RUSAGE_CHILDREN)
            yield {
                "command": command,
                "threads s": local["s"],
                "workers s": found["s"],
                "times": found["s"] / local["s"],
                "client cpu s": sum(after[:2]) - sum(before[:2]),
                "worker cpu s": workers.cpu_seconds(),
                "client MB": found["MB"],
                "worker MB": workers.peak_megabytes(),
                **{key: found[key] for key in ("serial_seconds", "summary_bytes", "tasks")},
                "scratch_peak_bytes": found["scratch_peak_bytes"],
                "traffic": found["scratch_bytes_read"] + found["scratch_bytes_written"],
                "phases": found["phase_seconds"],
            }
