"""Points from a CSV file or any vector file."""

import os
from dataclasses import dataclass, replace

import numpy as np

from thalweg.errors import ThalwegError, require
from thalweg.files.columns import Pair
from thalweg.files.features import Features
from thalweg.files.numerals import angle
from thalweg.files.placing import WGS84, Placer
from thalweg.files.sheets import Sheet
from thalweg.grid.frame import Frame, Points
from thalweg.native.types import Array
from thalweg.schedule.work import Listener

#: The endings of files that are read as CSV; a pipe has none.
_TEXT = ("", ".csv", ".tsv", ".txt", ".dat", ".rdb")


@dataclass(frozen=True)
class _Reading:
    """Points, and the coordinates that they had in their file."""

    points: Points
    placer: Placer
    x: Array
    y: Array

    @property
    def is_on_map(self) -> bool:
        return bool(self.placer.frame.contains(self.points.places).any())

    def checked(self) -> Points:
        """The points, if any is on the map."""
        if self.is_on_map:
            return self.points
        label, frame, name = self.placer.label, self.placer.frame, self.points.name
        known = np.flatnonzero(np.isfinite(self.x) & np.isfinite(self.y))
        require(known.size, f"No point of {label} has readable coordinates: {name(0)}")
        some = known[:: max(1, known.size // 1000)]
        reason = self.placer.reason(
            self.x[some], self.y[some], lambda at: bool(frame.contains(frame.place(*at)).any())
        )
        raise ThalwegError(
            f"No point of {label} is on the raster, such as {name(known[0])}: {reason}"
        )


def _from_features(
    label: str, path: str, frame: Frame, crs: str | None, listener: Listener
) -> Points:
    found = Features(label, path, "points", listener)
    placer = Placer.of_features(label, frame, crs, found.crs, listener)
    x, y, owners = found.x, found.y, found.owners
    if len(owners) > owners[-1] + 1:
        listener.warning(f"{label} has multipoints; each of their points counts by itself")

    def name(i: int) -> str:
        where = "no place" if np.isnan(x[i]) else f"x={x[i]:.12g} y={y[i]:.12g}"
        return f"{where} (feature {owners[i] + 1})"

    points = Points.at(frame, *placer(x, y), column=found.column, parse=found.reals)
    return _Reading(replace(points, name=name), placer, x, y).checked()


def _coordinate(sheet: Sheet, column: int, hemispheres: str) -> Array:
    values = sheet.values(column)
    if column in sheet.degrees and (unread := np.flatnonzero(np.isnan(values))).size:
        texts = sheet.texts(column)
        values[unread] = [angle(texts[row], hemispheres) for row in unread]
    return values


def _from_pair(sheet: Sheet, pair: Pair, placer: Placer) -> _Reading:
    x, y = _coordinate(sheet, pair.x, "EW"), _coordinate(sheet, pair.y, "NS")
    points = Points.at(placer.frame, *placer(x, y), column=sheet.column, parse=sheet.reals)
    return _Reading(replace(points, name=lambda i: sheet.describe(pair, i)), placer, x, y)


def _from_sheet(
    label: str, path: str, frame: Frame, crs: str | None, listener: Listener
) -> Points:
    sheet, in_degrees = Sheet(label, path, listener), frame.geometry.north is not None
    sheet.degrees = {c for p in sheet.pairs if p.lonlat or in_degrees for c in (p.x, p.y)}
    readings = {
        pair: _from_pair(sheet, pair, Placer(label, frame, crs, WGS84 if pair.lonlat else None))
        for pair in sheet.pairs
        if crs or in_degrees or not pair.lonlat
    }
    require(
        readings,
        f"{label} has longitudes and latitudes, but the raster has no coordinate system; "
        "give it one, or name the columns x and y if they are in its units",
    )
    names = {
        p: " ".join(f"{sheet.names[p.x]} and {sheet.names[p.y]}".split()) for p in readings
    }
    first, *others = [p for p, one in readings.items() if one.is_on_map] or [*readings][-1:]
    points = readings[first].checked()
    places = points.places.copy()
    # Several pairs of columns must agree to within a cell, and fill each other's blanks.
    for pair in others:
        theirs = readings[pair].points.places
        for row in np.flatnonzero((abs(places - theirs) > 1).any(axis=1))[:1]:
            raise ThalwegError(
                f"{label} has both {points.name(row)} and {sheet.describe(pair, row)}, which "
                "are different places; rename the columns that are not meant"
            )
        places = np.where(np.isnan(places), theirs, places)
    for pair in readings:
        if pair != first and pair not in others:
            listener.warning(
                f"{names[pair]} of {label} are not on the raster, so {names[first]} are used"
            )
    return replace(points, places=places)


def read_points(
    label: str, path: str, frame: Frame, crs: str | None, listener: Listener
) -> Points:
    """The points of a file that messages call `label`, on a raster whose system is `crs`.

    A row with no readable coordinates is a point that is NaN. At least one is on the raster.
    """
    is_text = os.path.splitext(path)[1].lower() in _TEXT and not os.path.isdir(path)
    return (_from_sheet if is_text else _from_features)(label, path, frame, crs, listener)
