"""Titles, units, history, colours and labels of output maps."""

import colorsys
import os
import textwrap
from ctypes import byref, c_double, c_int
from dataclasses import dataclass, field
from typing import Any

from thalweg.gis import clib
from thalweg.gis.reading import FORMAT_LINE
from thalweg.grid.d8 import OUT, SINK
from thalweg.grid.formats import COMPASS, meanings

Colour = tuple[int, int, int]
#: Values with their colours, which blend from each to the next.
Ramp = list[tuple[float, Colour]]

_DATA_SOURCE = 5  # HIST_DATSRC_1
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
# For each digit; tributaries, which are even, are darker than the interbasins between.
_HUES = (0, 0.12, 0.58, 0.22, 0.98, 0.46, 0.74, 0.05, 0.33, 0.84)
_SHADES = (0, 0.2, -0.2, 0.08, -0.08, 0.24, -0.14, 0.13, -0.02, 0.17)
_WATER = [(250, 248, 225), (200, 230, 150), (90, 195, 190), (35, 115, 190), (8, 25, 90)]


@dataclass
class Style:
    """How to present a map."""

    title: str
    units: str
    #: "elevation", "flow", "wetness", "depth", "random", or a ramp.
    colours: str | Ramp
    labels: dict[int, str] = field(default_factory=dict)
    #: Lines for the history, after the command.
    remarks: list[str] = field(default_factory=list)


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
    return Style(title, name, sorted(colours.items()), labels, [FORMAT_LINE + name])


def code_style(depth: int) -> Style:
    """The style of Pfafstetter codes: a hue for the first digit, shades for two more."""
    if depth == 0:
        return Style("Pfafstetter units", "number in the table", "random")
    shown = min(depth, 3)
    span = 10 ** (depth - shown)
    ramp: Ramp = []
    for prefix in range(10**shown):
        first, second, third = map(int, str(prefix).zfill(shown).ljust(3, "0"))
        light = 0.55 + _SHADES[second] + 0.35 * _SHADES[third]
        hue = (_HUES[first] + 0.008 * second) % 1
        shade = colorsys.hls_to_rgb(hue, light, (0.75, 0.5)[first % 2] * (first > 0))
        red, green, blue = (round(255 * part) for part in shade)
        ends = prefix * span, (prefix + 1) * span - 1
        ramp += [(value, (red, green, blue)) for value in ends]
    return Style("Pfafstetter codes", f"code of {depth} digits", ramp)


def _ramp(colours: str, low: float, high: float) -> Ramp:
    steps = [i / (len(_WATER) - 1) for i in range(len(_WATER))]
    least = max(low, high * 1e-7)
    if colours == "flow" and high > 0:  # Each step is the same factor.
        values = [least * (high / least) ** step for step in steps[:-1]]
        ramp = list(zip([*values, high], _WATER, strict=True))
        return [(low, _WATER[0]), *ramp] if low < least else ramp
    power = 3 if colours == "depth" else 1
    values = [low + (high - low) * step**power for step in steps[:-1]]
    return list(zip([*values, high], _WATER, strict=True))


def _colour_table(style: Style, low: float, high: float) -> Any:
    raster, table = clib.raster(), clib.structure()
    raster.Rast_init_colors(table)
    if style.colours == "elevation":
        raster.Rast_make_fp_colors(table, b"elevation", c_double(low), c_double(high))
        return table
    if style.colours == "random":
        # A table with a rule for each of millions of labels would be slow to load.
        for value in range(256):
            shade = (c_int(64 + value * factor % 181) for factor in (67, 113, 151))
            rule = byref(c_int(value)), *shade
            raster.Rast_add_modular_c_color_rule(*rule, *rule, table)
        white = byref(c_int(0)), 255, 255, 255
        raster.Rast_add_c_color_rule(*white, *white, table)
        raster.Rast_set_c_color_range(int(low), int(high), table)
        return table
    ramp = _ramp(style.colours, low, high) if isinstance(style.colours, str) else style.colours
    for (start, first), (end, second) in zip(ramp, ramp[1:] or ramp, strict=False):
        raster.Rast_add_d_color_rule(
            byref(c_double(start)), *first, byref(c_double(end)), *second, table
        )
    return table


def apply(style: Style, name: bytes, inputs: str) -> None:
    """In a helper: write the support files of a finished map."""
    raster, mapset = clib.raster(), clib.gis().G_mapset()
    extent, low, high = clib.structure(), c_double(), c_double()
    raster.Rast_read_fp_range(name, mapset, extent)
    raster.Rast_get_fp_range_min_max(extent, byref(low), byref(high))
    if low.value == low.value:
        raster.Rast_write_colors(name, mapset, _colour_table(style, low.value, high.value))

    categories = clib.structure()
    raster.Rast_init_cats(style.title.encode(), categories)
    for value, label in style.labels.items():
        number = byref(c_int(value))
        raster.Rast_set_c_cat(number, number, label.encode(), categories)
    raster.Rast_write_cats(name, categories)
    raster.Rast_write_units(name, style.units.encode())

    history = clib.structure()
    raster.Rast_short_history(style.title.encode(), b"raster", history)
    raster.Rast_set_history(history, _DATA_SOURCE, os.fsencode(inputs))
    command = textwrap.wrap(os.environ.get("CMDLINE", ""), 70, break_long_words=False)
    for line in (*command, *style.remarks):
        raster.Rast_append_history(history, os.fsencode(line))
    raster.Rast_write_history(name, history)
