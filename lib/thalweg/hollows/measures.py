"""The rain that it takes to hold some water, worked out so that no order of sums can change it.

A hollow that is not full gets the rain of some area, less all that the full hollows there hold.
So the rain at which it has a volume is ``(held + volume) / area``. Areas and volumes are
rounded to multiples of a power of two, so small that all of them add up to under 2**53 of it.
No sum is then rounded, and the one division is the same wherever it is made. That is why a
depth is above 0 just where the onset is below the rain, though other code finds each.
"""

import math
from typing import NamedTuple

import numpy as np

from thalweg.hollows.hierarchy import Hierarchy
from thalweg.native.kernel import inline

#: The mean depth of a fill, in metres, beyond which sums may be rounded after all. A wrong
#: height of -3e38 thus leaves the ponds elsewhere as they are.
_DEEPEST = 10_000
#: No volume counts as more, so that even -2e308 leaves their sums finite.
_LARGEST = 1e200


def _grain(total: float) -> float:
    return math.ldexp(1, max(-1000, math.frexp(total)[1] - 52))


class Measures(NamedTuple):
    """What areas and volumes are multiples of, and the millimetres in a unit of height."""

    area_grain: float
    volume_grain: float
    millimeters: float
    #: The inverses of the grains, as a product is quicker than a quotient.
    per_area: float
    per_volume: float

    @classmethod
    def of(cls, hierarchy: Hierarchy, meters: float) -> "Measures":
        """Those of a terrain whose unit of height has so many `meters`."""
        tiling = hierarchy.work.tiling
        volume = min(hierarchy.volume, tiling.rows * tiling.cols * _DEEPEST / meters)
        grains = _grain(hierarchy.rain), _grain(volume)
        return cls(*grains, 1000 * meters, 1 / grains[0], 1 / grains[1])


@inline
def exact_area(measures: Measures, area: float) -> float:
    """An area that can be summed."""
    return float(np.rint(area * measures.per_area) * measures.area_grain)


@inline
def exact_volume(measures: Measures, volume: float) -> float:
    """A volume that can be summed, and that is 0 only if it was."""
    return float(np.ceil(min(volume, _LARGEST) * measures.per_volume) * measures.volume_grain)


@inline
def rain_for(measures: Measures, volume: float, area: float) -> float:
    """The millimetres that give an exact volume from an exact area."""
    return volume / area * measures.millimeters if area > 0 else np.inf


@inline
def volume_from(measures: Measures, rain: float, area: float) -> float:
    """The least exact volume for which `rain_for` is not below `rain`."""
    volume = exact_volume(measures, area * (rain / measures.millimeters))
    for _ in range(4):  # That is off by only a few roundings.
        if rain_for(measures, volume, area) < rain:
            volume += measures.volume_grain
        elif rain_for(measures, volume - measures.volume_grain, area) >= rain:
            volume -= measures.volume_grain
    return volume
