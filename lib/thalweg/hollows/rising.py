"""The level of a pond that is not full, and *rises*.

Its water takes the cells in order of height, until the next would need more rain than fell.

Before: The storm is poured.
After: A cell is below the level just if its onset is below the rain.
"""

from typing import NamedTuple

from thalweg.hollows.gauges import (
    AREA,
    CAPACITY,
    FREE,
    HELD,
    LEVEL,
    VOLUME,
    WET_AREA,
    rain_to_reach,
    reach,
)
from thalweg.hollows.measures import exact_volume, volume_from
from thalweg.hollows.pouring import area_and_needed
from thalweg.hollows.rows import (
    reals,
)
from thalweg.hollows.storms import Storm
from thalweg.native.kernel import inline
from thalweg.native.sort import float_key, key_float
from thalweg.native.types import F64, I64

#: A *mark* is the bits of a pond's level. If the pond rises, it is instead those of a NaN, plus
#: the place of its gauge among its tile's.
RISING = 0x7FF8 << 48
#: In a gauge: the height that its water cannot pass.
CEILING = FREE


class Shape(NamedTuple):
    """That of a hollow."""

    base: float
    base_area: float
    spill: float
    capacity: float


@inline
def start_gauge(storm: Storm, shape: Shape, water: I64, place: int, gauge: F64) -> None:
    """Set a gauge at the base of a hollow."""
    area, needed = area_and_needed(water, place)
    gauge[LEVEL] = shape.base
    gauge[WET_AREA] = shape.base_area
    gauge[CAPACITY] = shape.capacity
    gauge[VOLUME] = 0
    gauge[AREA] = area
    gauge[HELD] = needed - exact_volume(storm.measures, shape.capacity)
    gauge[CEILING] = shape.spill


@inline
def rise(storm: Storm, gauge: I64, height: float, area: float) -> None:
    """Offer its next cell to a rising pond."""
    if height < reals(gauge)[CEILING]:
        if rain_to_reach(storm.measures, gauge, height) < storm.rain:
            reach(gauge, height, area)
        else:
            reals(gauge)[CEILING] = height


@inline
def level_of(storm: Storm, gauge: F64) -> float:
    """That of a pond that has had its cells, and spreads the rest of its water evenly."""
    fallen = volume_from(storm.measures, storm.rain, gauge[AREA])
    level = gauge[LEVEL] + (fallen - gauge[HELD] - gauge[VOLUME]) / gauge[WET_AREA]
    return min(max(level, key_float(float_key(gauge[LEVEL]) + 1)), gauge[CEILING])
