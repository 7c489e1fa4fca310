"""How an output map is presented: its title, units, colours and labels."""

from dataclasses import dataclass, field

from thalweg.grid.d8 import OUT, SINK
from thalweg.grid.formats import COMPASS, meanings

Colour = tuple[int, int, int]
#: Values with their colours, which blend from each to the next.
Ramp = list[tuple[float, Colour]]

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
_WATER = [(250, 248, 225), (200, 230, 150), (90, 195, 190), (35, 115, 190), (8, 25, 90)]


@dataclass(frozen=True)
class Style:
    """How to present a map."""

    title: str
    units: str
    #: "elevation", "flow", "wetness", "depth", "random", or a ramp.
    colours: str | Ramp
    labels: dict[int, str] = field(default_factory=dict)
    #: The direction format, which is stored with the map.
    format: str | None = None
    #: Whether it is the input terrain, changed; then it has that terrain's value for NULL.
    surface: bool = False


def direction_style(name: str, multiple: bool = False) -> Style:
    """The style of directions in a format; `multiple` ones are sums."""
    labels, colours = {}, {}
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
    steps = [i / (len(_WATER) - 1) for i in range(len(_WATER))]
    least = max(low, high * 1e-7)
    if colours == "flow" and high > 0:  # Each step is the same factor.
        values = [least * (high / least) ** step for step in steps[:-1]]
        ramp = list(zip([*values, high], _WATER, strict=True))
        return [(low, _WATER[0]), *ramp] if low < least else ramp
    power = 3 if colours == "depth" else 1
    values = [low + (high - low) * step**power for step in steps[:-1]]
    return list(zip([*values, high], _WATER, strict=True))
