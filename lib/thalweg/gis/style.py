"""The support files of a raster map: title, units, history, colours and labels."""

import os
import textwrap
from ctypes import byref, c_double, c_int
from typing import Any

from thalweg.gis import clib
from thalweg.gis.helper import Link
from thalweg.gis.reading import FORMAT_LINE
from thalweg.transfer.style import Style, ramp_of

_DATA_SOURCE = 5  # HIST_DATSRC_1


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
    ramp = ramp_of(style.colours, low, high)
    for (start, first), (end, second) in zip(ramp, ramp[1:] or ramp, strict=False):
        raster.Rast_add_d_color_rule(
            byref(c_double(start)), *first, byref(c_double(end)), *second, table
        )
    return table


def apply(link: Link, style: Style, name: bytes, inputs: str) -> None:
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
    for line in command + ([FORMAT_LINE + style.format] if style.format else []):
        raster.Rast_append_history(history, os.fsencode(line))
    raster.Rast_write_history(name, history)
