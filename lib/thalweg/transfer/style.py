"""How an output map is presented: its title, units, colours and labels."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from thalweg.grid.d8 import OUT, SINK
from thalweg.grid.formats import COMPASS, FORMAT_TAG, meanings

Colour = tuple[int, int, int]
#: Values with their colours, which blend from each to the next.
Ramp = list[tuple[float, Colour]]

#: The units of a map of heights, until the terrain's own are known.
HEIGHTS = "elevation units"

_WHEEL = [
    (230, 75, 53),
    (243, 156, 18),
    (235, 220, 60),
    (90, 185, 80),
    (30, 170, 180),
    (50, 100, 210),
    (130, 80, 200),
    (215, 85, 170),
]
#: For radians counterclockwise from east.
ANGLES: Ramp = [(k * math.pi / 4, _WHEEL[-k % 8]) for k in range(9)]
_WATER = [(250, 248, 225), (200, 230, 150), (90, 195, 190), (35, 115, 190), (8, 25, 90)]
_RIVERS = [(110, 190, 235), (40, 130, 215), (20, 70, 170), (60, 10, 110)]
_BANKS = [(15, 60, 150), (90, 175, 215), (205, 230, 190), (235, 205, 140), (150, 95, 55)]
#: Heights, by their part of the range.
TERRAIN: Ramp = [
    (0, (190, 212, 182)),
    (0.25, (218, 226, 196)),
    (0.5, (232, 224, 200)),
    (0.75, (218, 200, 182)),
    (1, (246, 243, 240)),
]
#: Cuts are red and fills are blue, by their part of the greatest change.
_CHANGE: Ramp = [
    (-1, (130, 10, 20)),
    (-0.02, (240, 130, 90)),
    (0, (250, 250, 250)),
    (0.02, (130, 185, 225)),
    (1, (10, 45, 130)),
]
#: Colours from the least value to the greatest, and the power of a value's rank that gives
#: its place between those; with None, each step is the same factor.
_SCALES: dict[str, tuple[list[Colour], int | None]] = {
    "flow": (_WATER, None),
    "wetness": (_WATER, 1),
    "depth": (_WATER, 3),
    "onset": (_WATER[::-1], None),
    "order": (_RIVERS, 1),
    "magnitude": (_RIVERS, None),
    "rank": (_RIVERS[::-1], 1),
    "height": (_BANKS, 3),
}


class Style(NamedTuple):
    """How to present a map."""

    title: str
    units: str
    #: "elevation", "random", "change", a name in `_SCALES`, or a ramp.
    colours: str | Ramp
    labels: Mapping[int, str] = {}
    #: The direction format, which is stored with the map.
    format: str | None = None
    #: Whether it is the input terrain, changed; then it has that terrain's value for NULL.
    surface: bool = False

    def attributes(self, null: Any) -> dict[str, Any]:
        """As those of a DataArray, which may have a value for NULL."""
        named = {
            "long_name": self.title,
            "units": self.units,
            "_FillValue": null,
            FORMAT_TAG: self.format,
        }
        return {name: value for name, value in named.items() if value is not None}


def direction_style(name: str, multiple: bool = False) -> Style:
    """The style of directions in a format; `multiple` ones are sums."""
    labels = {}
    colours = {}
    for value, code in meanings(name).items():
        leaves = ", out of the data" if OUT <= code < SINK else ""
        labels[value] = "sink" if code == SINK else COMPASS[code % 8] + leaves
        colours[value] = (0, 0, 0) if code == SINK else _WHEEL[code % 8]
    for value in range(1, 256 * multiple):
        parts = [k for k in range(8) if value >> k & 1]
        labels[value] = ", ".join(COMPASS[k] for k in parts)
        red, green, blue = (sum(_WHEEL[k][i] for k in parts) // len(parts) for i in range(3))
        colours[value] = red, green, blue
    title = "Multiple flow directions" if multiple else "Flow direction"
    return Style(title, name, sorted(colours.items()), labels, name)


def ramp_of(colours: str | Ramp, low: float, high: float) -> Ramp:
    """The ramp of a style's `colours`, elevation and random ones aside, over a range."""
    if not isinstance(colours, str):
        return colours
    if colours == "change":
        most = max(-low, high, 1e-9)
        return [(most * part, colour) for part, colour in _CHANGE]
    shades, power = _SCALES[colours]
    steps = [i / (len(shades) - 1) for i in range(len(shades) - 1)]
    least = max(low, high * 1e-7)
    if power is None and high > 0:
        values = [least * (high / least) ** step for step in steps]
        ramp = list(zip([*values, high], shades, strict=True))
        return [(low, shades[0]), *ramp] if low < least else ramp
    values = [low + (high - low) * step ** (power or 1) for step in steps]
    return list(zip([*values, high], shades, strict=True))
