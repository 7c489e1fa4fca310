"""Raising the water in a hollow from cell to cell, which depths and onsets both do."""

from thalweg.hollows.climbing import BASE
from thalweg.hollows.measures import Measures, exact_volume, rain_for
from thalweg.hollows.rows import reals
from thalweg.native.kernel import inline
from thalweg.native.primitives import at
from thalweg.native.types import I64

#: The floats of a *gauge*: the height of the last cell that the water has reached, and the area
#: up to that cell; the hollow's capacity; the volume below that cell; and the area and the
#: volume of `pouring`. One word is `FREE`.
LEVEL, WET_AREA, CAPACITY, VOLUME, AREA, HELD, FREE = range(7)
WIDTH = 8


@inline
def gauge_in(row: I64) -> I64:
    """The second half of a row of `climbing`, which is a gauge at its hollow's base."""
    return at(row, BASE)


@inline
def _volume_below(gauge: I64, height: float) -> float:
    sizes = reals(gauge)
    return sizes[VOLUME] + sizes[WET_AREA] * (height - sizes[LEVEL])


@inline
def rain_to_reach(measures: Measures, gauge: I64, height: float) -> float:
    """The rain that brings the water up to a hollow's next cell; never more than fills it."""
    sizes = reals(gauge)
    volume = exact_volume(measures, min(_volume_below(gauge, height), sizes[CAPACITY]))
    return rain_for(measures, sizes[HELD] + volume, sizes[AREA])


@inline
def reach(gauge: I64, height: float, area: float) -> None:
    """Bring the water up to that cell."""
    sizes = reals(gauge)
    sizes[VOLUME] = _volume_below(gauge, height)
    sizes[LEVEL] = height
    sizes[WET_AREA] += area
