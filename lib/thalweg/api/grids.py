"""The four modules as functions on grids."""

from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np

from thalweg.api.running import Resources, directions, names, run
from thalweg.jobs.common import require
from thalweg.jobs.emflow import Emflow
from thalweg.jobs.pfafstetter import Pfafstetter, check_snap, place_outlets
from thalweg.jobs.pflood import Pflood
from thalweg.jobs.terraflow import Terraflow
from thalweg.native.kernel import Array
from thalweg.transfer.arrays import ArraySource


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
        outputs=names(outputs),
        elevation=source,
        input_direction=directions(source.like(input_direction, "input_direction")),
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
    return run(job, source, resources)


def pflood(
    elevation: Any,
    outputs: str | Iterable[str] = "filled",
    *,
    neighbors: int = 8,
    method: str = "auto",
    epsilon: bool = False,
    format: str = "45degree",
    depression: Any = None,
    holes: str = "barrier",
    nodata: float | None = None,
    **resources: Unpack[Resources],
) -> dict[str, Any]:
    """Fill or breach depressions, and label watersheds, as r.pflood does.

    Parameters
    ----------
    outputs
        Any of filled, depth, direction, breached, watershed and boundary.
    epsilon
        Fill with the least slope that drains (the module's -e).

    The other parameters and the result are as in `terraflow`. The surfaces keep the
    input's type; in integers their NULL is `nodata`, if that is given.
    """
    source = ArraySource(elevation, "elevation", nodata)
    job = Pflood(
        outputs=names(outputs),
        elevation=source,
        depression=source.like(depression, "depression"),
        neighbors=neighbors,
        method=method,
        epsilon=epsilon,
        format=format,
        holes=holes,
    )
    return run(job, source, resources)


def _either(
    elevation: Any, direction: Any, name: str, nodata: float | None
) -> tuple[ArraySource, ArraySource | None, ArraySource | None]:
    """The source that is given, then the sources of elevation and of direction."""
    require((elevation is None) != (direction is None), f"Give either elevation or {name}")
    if direction is None:
        source = ArraySource(elevation, "elevation", nodata)
        return source, source, None
    source = ArraySource(direction, name, nodata)
    return source, None, directions(source)


def emflow(
    elevation: Any = None,
    outputs: str | Iterable[str] = ("direction", "accumulation"),
    *,
    input_direction: Any = None,
    input_format: str = "auto",
    format: str = "45degree",
    threshold: float | None = None,
    weight: Any = None,
    units: str = "cells",
    depression: Any = None,
    holes: str = "barrier",
    nodata: float | None = None,
    **resources: Unpack[Resources],
) -> dict[str, Any]:
    """Route flow by flooding, or accumulate given D8 directions, as r.emflow does.

    Parameters
    ----------
    elevation, input_direction
        One or the other; `nodata` applies to it.
    outputs
        Any of filled, direction, accumulation and stream.

    The other parameters and the result are as in `terraflow`.
    """
    source, heights, ways = _either(elevation, input_direction, "input_direction", nodata)
    job = Emflow(
        outputs=names(outputs),
        elevation=heights,
        input_direction=ways,
        weight=source.like(weight, "weight"),
        depression=source.like(depression, "depression"),
        threshold=threshold,
        units=units,
        format=format,
        input_format=input_format,
        holes=holes,
    )
    return run(job, source, resources)


def pfafstetter(
    direction: Any = None,
    outputs: str | Iterable[str] = ("output", "basin"),
    *,
    elevation: Any = None,
    input_format: str = "auto",
    accumulation: Any = None,
    depth: int = 6,
    threshold: float | None = None,
    coast: bool = False,
    outlets: Any = None,
    snap: float = 0,
    depression: Any = None,
    holes: str = "barrier",
    nodata: float | None = None,
    **resources: Unpack[Resources],
) -> dict[str, Any]:
    """Give every cell its Pfafstetter code, as r.pfafstetter does.

    Parameters
    ----------
    direction, elevation
        One or the other; `nodata` applies to it.
    outputs
        Any of output (the codes), basin, unit (each cell's number in the table) and
        table, which is a dict of columns.
    coast
        Code the coast of each land mass as one river (the module's -c).
    outlets
        Pairs of row and column: code only what drains to these cells.
    snap
        How far an outlet may move, in the units of `Geometry.dx`.

    The other parameters and the result are as in `terraflow`.
    """
    source, heights, ways = _either(elevation, direction, "direction", nodata)
    check_snap(snap, outlets is not None)
    points = None
    if outlets is not None:
        places = np.asarray(outlets, float)
        require(places.shape[1:] == (2,), "outlets must be pairs of row and column")
        labels = [f"row {row:.12g}, column {col:.12g}" for row, col in places.tolist()]
        points = place_outlets(places + 0.5, labels, snap, source.shape)
    chunks: list[dict[str, Array]] = []
    job = Pfafstetter(
        outputs=(wanted := names(outputs)),
        direction=ways,
        elevation=heights,
        accumulation=source.like(accumulation, "accumulation"),
        depression=source.like(depression, "depression"),
        input_format=input_format,
        depth=depth,
        threshold=threshold,
        coast=coast,
        points=points,
        table=chunks.append if "table" in wanted else None,
        holes=holes,
    )
    found = run(job, source, resources)
    if chunks:
        found["table"] = {key: np.concatenate([c[key] for c in chunks]) for key in chunks[0]}
    return found
