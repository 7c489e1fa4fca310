"""Distances, contour lengths and areas of cells, row by row."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.native.types import Array

#: Square metres in each unit of area.
AREA_UNITS = {"meters": 1.0, "hectares": 1e4, "kilometers": 1e6}


@dataclass(frozen=True)
class Geometry:
    """The size of cells.

    Parameters
    ----------
    dx, dy
        A cell's width and height: in map units, or in degrees if `north` is given.
    north
        The latitude of the grid's top edge, for a latitude/longitude grid.
    meters
        Metres in one map unit of a projected grid.
    semi_major, eccentricity2
        The ellipsoid of a latitude/longitude grid; WGS 84 by default.
    """

    dx: float = 1.0
    dy: float = 1.0
    north: float | None = None
    meters: float = 1.0
    semi_major: float = 6378137.0
    eccentricity2: float = 0.0066943799901413165

    def __post_init__(self) -> None:
        try:
            sizes = self.dx, self.dy, self.meters, self.semi_major
            sound = all(0 < size < math.inf for size in sizes) and 0 <= self.eccentricity2 < 1
            top = None if self.north is None else self.north - self.dy / 2
        except TypeError:
            sound = False
        if not sound:
            raise ThalwegError("Cell sizes must be positive numbers, on a real ellipsoid")
        if top is not None and not is_latitude(top, self.dy):
            raise ThalwegError(
                f"north={self.north:g} is not a latitude; leave it out for cells in map units"
            )

    @property
    def scale(self) -> float:
        """Metres in one unit of what `measure` gives."""
        return self.meters if self.north is None else 1.0


def is_latitude(centre: float, dy: float) -> bool:
    """Whether a row's centre is on the globe, but for rounding."""
    return abs(centre) <= 90 + dy / 100


class Rows(NamedTuple):
    """Measures of consecutive rows, in map units or, on an ellipsoid, in metres."""

    #: To each neighbour's centre; shape (rows, 8).
    distance: Array
    #: The length of contour that flow to each neighbour crosses; shape (rows, 8).
    contour: Array
    area: Array


def _latitude(geometry: Geometry, rows: Array) -> Array:
    assert geometry.north is not None
    return np.asarray(np.radians(np.clip(geometry.north - rows * geometry.dy, -90, 90)))


def _spacing(geometry: Geometry, rows: Array) -> tuple[Array, Array]:
    """The width and height of a cell centred `rows` below the top edge."""
    if geometry.north is None:
        return np.full(rows.shape, geometry.dx), np.full(rows.shape, geometry.dy)
    latitude = _latitude(geometry, rows)
    squeeze = 1 - geometry.eccentricity2 * np.sin(latitude) ** 2
    normal = geometry.semi_major / np.sqrt(squeeze)
    meridian = normal * (1 - geometry.eccentricity2) / squeeze
    width = normal * np.cos(latitude) * math.radians(geometry.dx)
    return width, meridian * math.radians(geometry.dy)


def _area(geometry: Geometry, tops: Array) -> Array:
    """Cell areas, by three-point Gauss quadrature between the bounding parallels."""
    if geometry.north is None:
        return np.full(tops.shape, float(geometry.dx * geometry.dy))
    # A row that is centred on a pole ends there.
    limits = (geometry.north - 90) / geometry.dy, (geometry.north + 90) / geometry.dy
    top, bottom = np.clip(tops, *limits), np.clip(tops + 1, *limits)
    total = np.zeros(tops.shape)
    for place, weight in ((-(0.15**0.5), 5 / 18), (0, 8 / 18), (0.15**0.5, 5 / 18)):
        width, height = _spacing(geometry, top + (bottom - top) * (0.5 + place))
        total += weight * width * height
    return np.asarray(total * (bottom - top))


def measure(geometry: Geometry, first: int, count: int) -> Rows:
    """The measures of `count` rows from row `first`."""
    return _measure(geometry, 0 if geometry.north is None else first, count)


@functools.lru_cache(maxsize=32)
def _measure(geometry: Geometry, first: int, count: int) -> Rows:
    tops = np.arange(first, first + count, dtype=np.float64)
    distance, contour = np.empty((2, count, 8))
    width, height = _spacing(geometry, tops + 0.5)
    for k in (0, 4):
        distance[:, k] = width
        contour[:, k] = height / 2
    for straight, edge in ((2, tops + 1), (6, tops)):
        width, height = _spacing(geometry, edge)
        distance[:, straight] = height
        contour[:, straight] = width / 2
        for k in (straight - 1, straight + 1):
            distance[:, k] = np.hypot(width, height)
            contour[:, k] = distance[:, k] / 4
    return Rows(distance, contour, _area(geometry, tops))


def cell_sizes(geometry: Geometry, rows: Array) -> Array:
    """The height and width in metres of a cell centred at each of `rows` below the top edge."""
    return np.column_stack(_spacing(geometry, rows)[::-1]) * geometry.scale
