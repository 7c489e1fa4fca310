"""Points from a CSV file, a workbook or any vector file."""

import contextlib
import os
from dataclasses import dataclass, replace

import numpy as np

from thalweg.errors import ThalwegError, require
from thalweg.files import columns, names, workbooks
from thalweg.files.columns import Pair
from thalweg.files.features import Features
from thalweg.files.header import NoHeader
from thalweg.files.lines import lines_of
from thalweg.files.point_tables import PointTable
from thalweg.files.reprojection import WGS84, Reprojector
from thalweg.files.text import Text
from thalweg.grid.frame import Frame, Lines, Points
from thalweg.jobs.options import listed
from thalweg.native.types import Array
from thalweg.schedule.progress import Listener
from thalweg.transfer.geometries import HOLE, LINE, POINT, POLYGON

#: The endings of files that are read as CSV; a pipe has none.
_TEXT = ("", ".csv", ".tsv", ".txt", ".dat", ".rdb")


@dataclass(frozen=True)
class Hints:
    """What a user has said of a file of points."""

    encoding: str | None = None
    #: The names of the columns of x and y.
    columns: tuple[str, str] | None = None


@dataclass(frozen=True)
class _Reading:
    """Points, and the coordinates that they had in their file."""

    points: Points
    reprojector: Reprojector
    x: Array
    y: Array

    @property
    def is_on_map(self) -> bool:
        return bool(self.reprojector.frame.contains(self.points.places).any())

    def checked(self) -> Points:
        """The points, if any is on the map."""
        if self.is_on_map:
            return self.points
        label = self.reprojector.label
        frame = self.reprojector.frame
        name = self.points.name
        known = np.flatnonzero(np.isfinite(self.x) & np.isfinite(self.y))
        require(known.size, f"No point of {label} has readable coordinates: {name(0)}")
        some = known[:: max(1, known.size // 1000)]
        reason = self.reprojector.reason(
            self.x[some], self.y[some], lambda at: bool(frame.contains(frame.place(*at)).any())
        )
        raise ThalwegError(
            f"No point of {label} is on the raster, such as {name(known[0])}: {reason}"
        )


def _from_features(
    label: str, layer: Features, frame: Frame, crs: str | None, listener: Listener
) -> Points:
    shapes = layer.shapes
    owners = layer.shapes.features
    shapes.refuse(label, "points", LINE, POLYGON, HOLE)
    require(owners.size, f"{label} has no points")
    reprojector = Reprojector.of_features(label, frame, crs, layer.crs, listener)
    x, y = np.full((2, owners.size), np.nan)
    x[shapes.sizes > 0] = shapes.x
    y[shapes.sizes > 0] = shapes.y
    if len(owners) > owners[-1] + 1:
        listener.warning(f"{label} has multipoints; each of their points counts by itself")

    def name(i: int) -> str:
        where = "no place" if np.isnan(x[i]) else f"x={x[i]:.12g} y={y[i]:.12g}"
        return f"{where} (feature {owners[i] + 1})"

    def column(field: str) -> list[str]:
        return list(map(layer.column(field).__getitem__, owners))

    def reals(field: str) -> Array:
        return layer.reals(field)[owners]

    points = Points.at(frame, *reprojector(x, y), column=column, parse=reals)
    return _Reading(replace(points, name=name), reprojector, x, y).checked()


def _from_pair(table: PointTable, pair: Pair, reprojector: Reprojector) -> _Reading:
    x, y = table.values(pair.x, "EW"), table.values(pair.y, "NS")
    points = Points.at(
        reprojector.frame, *reprojector(x, y), column=table.column, parse=table.reals
    )
    return _Reading(replace(points, name=lambda i: table.describe(pair, i)), reprojector, x, y)


def _pair_name(table: PointTable, pair: Pair) -> str:
    return " ".join(f"{table.names[pair.x]} and {table.names[pair.y]}".split())


def _from_table(
    label: str, table: PointTable, frame: Frame, crs: str | None, listener: Listener
) -> Points:
    in_degrees = frame.geometry.north is not None
    table.degrees = {c for p in table.pairs if p.lonlat or in_degrees for c in (p.x, p.y)}
    readings = {
        pair: _from_pair(
            table, pair, Reprojector(label, frame, crs, WGS84 if pair.lonlat else None)
        )
        for pair in table.pairs
        if crs or in_degrees or not pair.lonlat
    }
    require(
        readings,
        f"{label} has longitudes and latitudes, but the raster has no coordinate system; "
        "give it one with --crs, or name the columns x and y if they are in its units",
    )
    first, *others = [p for p, one in readings.items() if one.is_on_map] or [*readings][-1:]
    points = readings[first].checked()
    places = points.places.copy()
    # Several pairs of columns must agree to within a cell, and fill each other's blanks.
    for pair in others:
        theirs = readings[pair].points.places
        for row in np.flatnonzero((abs(places - theirs) > 1).any(axis=1))[:1]:
            raise ThalwegError(
                f"{label} has both {points.name(row)} and {table.describe(pair, row)}, which "
                f"are different places; {columns.CHOOSE}"
            )
        places = np.where(np.isnan(places), theirs, places)
    for pair in readings:
        if pair != first and pair not in others:
            listener.warning(
                f"{_pair_name(table, pair)} of {label} are not on the raster, so "
                f"{_pair_name(table, first)} are used; {columns.CHOOSE}"
            )
    return replace(points, places=places)


def _workbook_table(label: str, name: str, listener: Listener, hints: Hints) -> PointTable:
    """The one sheet that has points."""
    path, named = names.split_layer(name)
    files = workbooks.sheets_of(label, path, named)
    tables = {}
    for title, file in files.items():
        is_only_one = len(files) == 1
        if is_only_one or file.tell() > 0:
            with contextlib.suppress(*() if is_only_one else [NoHeader]):
                text = Text(label, file, listener, "utf-8")
                tables[title] = PointTable(label, text, listener, hints.columns, workbook=True)
    require(tables, f"No sheet of {label} has a header that names {columns.EXPECTED}")
    first, *others = tables
    require(
        not others,
        f"{label} has several sheets: {listed(tables)}; choose one, as {path}:{first}",
    )
    return tables[first]


def _point_table(label: str, name: str, listener: Listener, hints: Hints) -> PointTable | None:
    """The table in a text file or a workbook; None for any other file."""
    path = names.split_layer(name)[0]
    ending = os.path.splitext(path)[1].lower()
    if ending in workbooks.ENDINGS:
        table = _workbook_table(label, name, listener, hints)
    elif ending in _TEXT and path == name and not os.path.isdir(path):
        text = Text.at(label, path, listener, hints.encoding)
        table = PointTable(label, text, listener, hints.columns)
    else:
        return None
    for pair in [] if hints.columns else columns.other_pairs(table.names)[:1]:
        if pair not in table.pairs:
            listener.warning(
                f"{_pair_name(table, table.pairs[0])} of {label} are used, and not "
                f"{_pair_name(table, pair)}; {columns.CHOOSE}"
            )
    return table


def read_places(
    label: str,
    path: str,
    frame: Frame,
    crs: str | None,
    listener: Listener,
    hints: Hints,
    polygons: bool,
) -> Points | Lines:
    """The points of a file that messages call `label`, on a raster whose system is `crs`.

    A row with no readable coordinates is a point that is NaN. At least one is on the raster.
    If `polygons` will do too, and the file has no points, the result is their rings.
    """
    if (table := _point_table(label, path, listener, hints)) is not None:
        return _from_table(label, table, frame, crs, listener)
    if hints.columns:
        listener.warning(f"--x-column and --y-column have no effect, as {label} has shapes")
    layer = Features(
        label, path, ["points", *["polygons"] * polygons], listener, hints.encoding
    )
    kinds = layer.shapes.kinds
    if polygons and (kinds == POLYGON).any() and not (kinds == POINT).any():
        layer.shapes.refuse(label, "points or polygons", LINE)
        return lines_of(label, layer, frame, crs, listener)
    return _from_features(label, layer, frame, crs, listener)
