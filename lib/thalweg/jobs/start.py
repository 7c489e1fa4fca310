"""Claiming the resources for a job, on this machine or on a cluster."""

import contextlib
import importlib.util
import shutil
from collections.abc import Iterator
from typing import Any

from thalweg.jobs.common import Job, require
from thalweg.packages import install_command
from thalweg.schedule.work import Listener, Work

#: Bytes of scratch per cell: what the lightest job needs on real terrain, and what is
#: enough for the usual outputs of any.
_LEAST_DISK, _ENOUGH_DISK = 1, 16


def _check_disk(work: Work) -> None:
    cells, free = work.tiling.rows * work.tiling.cols, shutil.disk_usage(work.scratch.path).free
    room = free + work.store.capacity
    message = (
        f"{cells:,} cells need {_LEAST_DISK * cells // 10**6:,} to "
        f"{_ENOUGH_DISK * cells // 10**6:,} MB of scratch space, and {work.scratch.parent} "
        f"has {free // 10**6:,} MB free; directory= can name another place"
    )
    require(_LEAST_DISK * cells <= room, message)
    if _ENOUGH_DISK * cells > room:
        work.listener.warning(message)


@contextlib.contextmanager
def start(
    job: Job,
    shape: tuple[int, int],
    memory: float,
    nprocs: int,
    directory: str | None,
    listener: Listener,
    cluster: Any = None,
) -> Iterator[Work]:
    """The `Work` of a job. A `cluster` is a Dask client, or what `scheduler=` takes."""
    with contextlib.ExitStack() as stack:
        if cluster is None:
            work = Work(shape, memory, nprocs, directory, listener, job.index_bytes(shape))
        else:
            require(
                not job.is_ordered,
                "This flood depends on the order of cells, so it runs on one machine. "
                "A cluster can do the plain fill, and accumulate given directions",
            )
            require(
                importlib.util.find_spec("distributed"),
                "A cluster needs Dask, Thalweg's extra [cluster]. "
                f"Install with: {install_command('dask[distributed]')}",
            )
            from thalweg.schedule.cluster import ClusterWork, connect

            client = (
                stack.enter_context(connect(cluster)) if isinstance(cluster, str) else cluster
            )
            work = ClusterWork(client, shape, memory, nprocs, directory, listener)
        stack.enter_context(work)
        _check_disk(work)
        yield work
