"""Running a job on arrays."""

import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, TypedDict

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.grid.geometry import Geometry
from thalweg.jobs.start import start
from thalweg.schedule.work import Listener
from thalweg.transfer.arrays import ArraySource, check_targets, write_arrays


class Resources(TypedDict, total=False):
    """The keywords that every function on grids takes."""

    #: The size of cells; squares of side 1 by default.
    geometry: Geometry
    #: Megabytes to use besides the input and output arrays; 300 by default.
    memory: float
    #: Threads; 0, the default, is one for each core.
    nprocs: int
    #: Where scratch files go; the system's temporary folder by default.
    directory: str | os.PathLike[str] | None
    #: A `distributed.Client` whose workers run the tile stages.
    client: Any
    #: Arrays, memory maps or Zarr arrays to write outputs into, by name.
    out: Mapping[str, Any]
    #: A dict that receives the run's times and counters.
    stats: dict[str, Any]


class Warner(Listener):
    """Turns warnings into Python's."""

    def warning(self, message: str) -> None:
        warnings.warn(message, stacklevel=2)


def names(outputs: str | Iterable[str]) -> frozenset[str]:
    """One name or several, as a set."""
    return frozenset([outputs] if isinstance(outputs, str) else outputs)


def run(job: Any, main: ArraySource, resources: Resources) -> dict[str, Any]:
    """The arrays of a job's outputs; `main` is its first input."""
    if unknown := resources.keys() - Resources.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    out = resources.get("out", {})
    if extra := out.keys() - job.outputs:
        raise ThalwegError(f"out has {min(extra)!r}, which is not among the outputs")
    check_targets(out, main, *(v for v in vars(job).values() if isinstance(v, ArraySource)))
    directory = resources.get("directory")
    with start(
        job,
        main.shape,
        resources.get("memory", 300),
        resources.get("nprocs", 0),
        None if directory is None else os.fspath(directory),
        Warner(),
        resources.get("client"),
    ) as work:
        products = job.run(work, resources.get("geometry", Geometry()))
        same = () if main.nodata is None else ("filled", "breached")
        arrays = write_arrays(work, products, out, dict.fromkeys(same, main.nodata))
        resources.get("stats", {}).update(work.statistics())
    return arrays


def directions(source: ArraySource | None) -> ArraySource | None:
    """Let a source read the NULL that this library writes in integer directions."""
    if source and source.nodata is None and source.dtype.kind == "i":
        source.nodata = np.iinfo(source.dtype).min
    return source
