"""The jobs as functions on grids. Their parameters are documented from the jobs' options."""

from collections.abc import Iterable
from typing import Any, Unpack

from thalweg.api.running import Call, Resources, documented
from thalweg.jobs.modules.basins import Basins
from thalweg.jobs.modules.condition import Condition
from thalweg.jobs.modules.emflow import Emflow
from thalweg.jobs.modules.pfafstetter import Pfafstetter
from thalweg.jobs.modules.pflood import Pflood
from thalweg.jobs.modules.streams import Streams
from thalweg.jobs.modules.terraflow import Terraflow


@documented(Terraflow)
def terraflow(
    elevation: Any,
    outputs: str | Iterable[str] = ("filled", "direction", "accumulation"),
    *,
    sfd: bool = False,
    spread: str | None = None,
    d8cut: float | None = None,
    threshold: float | None = None,
    flats: str = "shortest",
    z_units: str | None = None,
    input_direction: Any = None,
    input_format: str = "auto",
    format: str = "power2",
    weight: Any = None,
    units: str = "cells",
    depression: Any = None,
    holes: str = "barrier",
    border: str = "open",
    nodata: float | None = None,
    **resources: Unpack[Resources],
) -> dict[str, Any]:
    """Flood a terrain, route flow over it and accumulate, as r.terraflow.py does."""
    return Call(Terraflow, locals()).run()


@documented(Pflood)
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
    border: str = "open",
    nodata: float | None = None,
    **resources: Unpack[Resources],
) -> dict[str, Any]:
    """Fill or breach depressions, and label watersheds, as r.pflood does.

    The surfaces keep the input's type. In integers their NULL is `nodata` or, without
    that, masked.
    """
    return Call(Pflood, locals()).run()


@documented(Emflow)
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
    border: str = "open",
    nodata: float | None = None,
    **resources: Unpack[Resources],
) -> dict[str, Any]:
    """Route flow by flooding, or accumulate given D8 directions, as r.emflow does."""
    return Call(Emflow, locals()).run()


@documented(
    Pfafstetter,
    outlets="Pairs of row and column: code only what drains to these cells.",
    snap="How far an outlet may move, in the unit of `geometry`, or in cells without one.",
)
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
    border: str = "open",
    nodata: float | None = None,
    **resources: Unpack[Resources],
) -> dict[str, Any]:
    """Give every cell its Pfafstetter code, as r.pfafstetter does."""
    call = Call(Pfafstetter, dict(locals()))
    found = call.run()
    if table := found.get("table"):
        cells = call.frame.place(table["east"], table["north"]).astype(int)
        table["east"], table["north"] = call.layout.indices(*cells.T)
        ours = {"cat": "unit", "up_area": "upstream_area", "east": "row", "north": "column"}
        found["table"] = {ours.get(name, name): column for name, column in table.items()}
    return found


@documented(
    Streams,
    input_stream="Streams, instead of threshold: the cells of an array that are "
    "neither NULL nor 0; "
    "or lines, as in `condition`.",
    heads="Pairs of row and column: streams are at and below these cells.",
    split_at="Pairs of row and column, or a table of points: a link ends in each "
    "of these cells.",
)
def streams(
    elevation: Any = None,
    outputs: str | Iterable[str] = ("link", "catchment", "strahler", "table"),
    *,
    direction: Any = None,
    input_format: str = "auto",
    accumulation: Any = None,
    threshold: float | None = None,
    weight: Any = None,
    units: str = "cells",
    input_stream: Any = None,
    heads: Any = None,
    min_length: float | None = None,
    split_length: float | None = None,
    split_at: Any = None,
    flats: str = "shortest",
    z_units: str | None = None,
    depression: Any = None,
    holes: str = "barrier",
    border: str = "open",
    nodata: float | None = None,
    **resources: Unpack[Resources],
) -> dict[str, Any]:
    """Find links, their orders and catchments, and HAND, as r.thalweg.streams does."""
    return Call(Streams, locals()).run()


@documented(
    Basins,
    outlets="Pairs of row and column, or a table with the columns row and column, or east and "
    "north; or polygons; or an array of their numbers. Default: every place "
    "where water leaves.",
    coordinates="Pairs of east and north, in the coordinates of the input.",
)
def basins(
    elevation: Any = None,
    outputs: str | Iterable[str] = ("basin", "table"),
    *,
    direction: Any = None,
    input_format: str = "auto",
    accumulation: Any = None,
    coordinates: Any = None,
    outlets: Any = None,
    id_column: str | None = None,
    area_column: str | None = None,
    area_units: str = "kilometers",
    snap: float = 0,
    snap_to: str = "largest",
    threshold: float | None = None,
    whole: bool = False,
    flats: str = "shortest",
    z_units: str | None = None,
    depression: Any = None,
    holes: str = "barrier",
    border: str = "open",
    nodata: float | None = None,
    **resources: Unpack[Resources],
) -> dict[str, Any]:
    """Find the watershed and the longest path of each outlet, as r.thalweg.basins does."""
    return Call(Basins, locals()).run()


@documented(
    Condition,
    walls="Levees and known divides: lines, each a list of pairs of row and "
    "column; or shapes in "
    "the input's coordinates; or a table with those in its column geometry.",
    burn="Streams, culverts and lakes, likewise. Lines are joined and made to "
    "descend; polygons "
    "are levelled.",
)
def condition(
    elevation: Any,
    outputs: str | Iterable[str] = "output",
    *,
    walls: Any = None,
    wall_height: float | None = None,
    wall_from: str = "ground",
    wall_column: str | None = None,
    burn: Any = None,
    burn_depth: float | None = None,
    burn_from: str = "ground",
    burn_column: str | None = None,
    max_length: float | None = None,
    max_depth: float | None = None,
    keep_depth: float | None = None,
    keep_area: float | None = None,
    keep_volume: float | None = None,
    no_fill: bool = False,
    z_units: str | None = None,
    depression: Any = None,
    holes: str = "barrier",
    border: str = "open",
    nodata: float | None = None,
    **resources: Unpack[Resources],
) -> dict[str, Any]:
    """Make a terrain drain while moving little earth, as r.thalweg.condition does."""
    return Call(Condition, locals()).run()
