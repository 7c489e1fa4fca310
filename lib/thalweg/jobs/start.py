"""Claiming the resources for a job, on this machine or on a cluster."""

import contextlib
import importlib.util
import os
from collections.abc import Iterator
from typing import Any

from thalweg.errors import require
from thalweg.grid.frame import Frame
from thalweg.jobs.job import Job
from thalweg.jobs.options import Declared, Option
from thalweg.packages import install_command
from thalweg.schedule.progress import Listener
from thalweg.schedule.work import Work

#: Bytes of scratch per cell: what the lightest job needs on real terrain, and what is
#: enough for the usual outputs of any.
_LEAST_DISK, _ENOUGH_DISK = 1, 16
#: The distortion of areas that draws a warning.
_DISTORTED = 0.05


class Resources(Declared):
    """The options that every job takes."""

    memory: Option[float] = Option(
        "number",
        "Memory to use (in MB)",
        "The whole run stays under this plus 250 MB",
        default=300,
        section="Resources",
    )
    nprocs: Option[int] = Option(
        "integer",
        "Number of threads",
        "0 uses every core, and -1 all but one",
        default=0,
        section="Resources",
    )
    directory: Option[Any] = Option(
        "folder", "Directory for scratch files", section="Resources"
    )
    scheduler: Option[Any] = Option(
        "text",
        "Dask scheduler to run the tile stages on",
        "tcp://host:port or a scheduler file; all workers must share the scratch directory",
        section="Resources",
    )
    stats: Option[Any] = Option(
        "file", "JSON file of times, memory and scratch traffic", section="Resources"
    )


def check_disk(work: Work) -> None:
    """Refuse a pass over the terrain whose scratch cannot fit, and warn if it may not."""
    import shutil

    cells = work.tiling.rows * work.tiling.cols
    parent = os.path.dirname(work.scratch.path)
    free = shutil.disk_usage(work.scratch.path).free
    room = free + work.store.capacity
    message = (
        f"{cells:,} cells need {_LEAST_DISK * cells // 10**6:,} to "
        f"{_ENOUGH_DISK * cells // 10**6:,} MB of scratch space, and {parent} "
        f"has {free // 10**6:,} MB free; directory= can name another place"
    )
    require(_LEAST_DISK * cells <= room, message)
    if _ENOUGH_DISK * cells > room:
        work.listener.warning(message)


def _check_projection(frame: Frame, listener: Listener) -> None:
    if abs((factor := frame.area_factor()) - 1) > _DISTORTED:
        listener.warning(
            f"This projection makes areas up to {factor:.3g} times their true size, and "
            "distorts lengths too. For true ones, use a local projection or degrees"
        )


def _flood_bytes(job: Job, frame: Frame) -> int:
    """The memory that a job's flood needs besides the cache. Other jobs need not import it."""
    if not job.is_ordered:
        return 0
    from thalweg.flood.ordered.terrain import index_bytes

    return index_bytes(frame.shape)


@contextlib.contextmanager
def start(job: Job, frame: Frame, resources: Resources, listener: Listener) -> Iterator[Work]:
    """The `Work` of a job. The scheduler of `resources` may also be a Dask client."""
    if frame.irregularity:
        require(not job.measures, frame.irregularity)
        listener.warning(frame.irregularity)
    if job.measures:
        _check_projection(frame, listener)
        if frame.assumed:
            listener.warning(frame.assumed)
    listener.warn_of(job.warnings(frame))
    cluster, directory = resources.scheduler, resources.directory
    require(isinstance(directory, str | os.PathLike | None), "directory must be a path")
    directory = None if directory is None else os.fspath(directory)
    common = frame.shape, resources.memory, resources.nprocs, directory, listener
    with contextlib.ExitStack() as stack:
        if cluster is None:
            work = Work(*common, _flood_bytes(job, frame))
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

            if isinstance(cluster, str):
                cluster = stack.enter_context(connect(cluster))
            work = ClusterWork(cluster, *common)
        stack.enter_context(work)
        work.set_aside(job.held_bytes)
        if not job.is_local:
            check_disk(work)
        yield work
