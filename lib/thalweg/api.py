"""The public functions on arrays. None of them changes its input."""

import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, TypedDict, Unpack

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.grid.geometry import Geometry
from thalweg.jobs.terraflow import Terraflow
from thalweg.schedule.work import Listener, Work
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
    #: Arrays or memory maps to write outputs into, by name.
    out: Mapping[str, Any]
    #: A dict that receives the run's times and counters.
    stats: dict[str, Any]


class _Warner(Listener):
    def warning(self, message: str) -> None:
        warnings.warn(message, stacklevel=2)


def _names(outputs: str | Iterable[str]) -> frozenset[str]:
    return frozenset([outputs] if isinstance(outputs, str) else outputs)


def _run(job: Any, main: ArraySource, resources: Resources) -> dict[str, Any]:
    if unknown := resources.keys() - Resources.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    out = resources.get("out", {})
    if extra := out.keys() - job.outputs:
        raise ThalwegError(f"out has {min(extra)!r}, which is not among the outputs")
    check_targets(out, main, *(v for v in vars(job).values() if isinstance(v, ArraySource)))
    directory = resources.get("directory")
    with Work(
        main.shape,
        resources.get("memory", 300),
        resources.get("nprocs", 0),
        None if directory is None else os.fspath(directory),
        _Warner(),
    ) as work:
        products = job.run(work, resources.get("geometry", Geometry()))
        arrays = write_arrays(work, products, out, {})
        resources.get("stats", {}).update(work.statistics())
    return arrays


def terraflow(
    elevation: Any,
    outputs: str | Iterable[str] = ("filled", "direction", "accumulation"),
    *,
    sfd: bool = False,
    spread: str | None = None,
    d8cut: float | None = None,
    threshold: float | None = None,
    flats: str = "shortest",
    input_direction: Any = None,
    input_format: str = "auto",
    format: str = "power2",
    weight: Any = None,
    units: str = "cells",
    depression: Any = None,
    holes: str = "barrier",
    nodata: float | None = None,
    **resources: Unpack[Resources],
) -> dict[str, Any]:
    """Flood a terrain, route flow over it and accumulate, as r.terraflow.py does.

    Parameters
    ----------
    elevation
        A 2-D array or memory map. NaN, masked cells and `nodata` are NULL.
    outputs
        Any of filled, direction, swatershed, accumulation, tci and stream.
    sfd
        Route each cell to one neighbour (the module's -s), not to all lower ones.

    The other parameters are the module's options, and those of `Resources`.

    Returns
    -------
    dict
        An array for each output. NULL is NaN, or an integer type's least value.
    """
    source = ArraySource(elevation, "elevation", nodata)
    job = Terraflow(
        outputs=_names(outputs),
        elevation=source,
        input_direction=_directions(source.like(input_direction, "input_direction")),
        weight=source.like(weight, "weight"),
        depression=source.like(depression, "depression"),
        sfd=sfd,
        spread=spread,
        d8cut=d8cut,
        threshold=threshold,
        flats=flats,
        units=units,
        format=format,
        input_format=input_format,
        holes=holes,
    )
    return _run(job, source, resources)


def _directions(source: ArraySource | None) -> ArraySource | None:
    """Let a source read the NULL that this library writes in integer directions."""
    if source and source.nodata is None and source.dtype.kind == "i":
        source.nodata = np.iinfo(source.dtype).min
    return source
