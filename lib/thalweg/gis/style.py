"""A raster map's title, units, history, colours and labels. The first helper writes them."""

import os
import textwrap
from collections.abc import Mapping
from ctypes import byref, c_double, c_int
from typing import Any, NamedTuple

from thalweg.gis import clib
from thalweg.gis.helper import Link

_DATA_SOURCE = 5  # HIST_DATSRC_1


class Look(NamedTuple):
    """A `transfer.style.Style` for one map."""

    title: str
    units: str
    #: "elevation", "random" or a ramp; and the map's range, which is NaN if it has no data.
    colours: str | list[tuple[float, tuple[int, int, int]]]
    low: float
    high: float
    labels: Mapping[int, str]
    #: For the history: the input maps, and lines that follow the command.
    inputs: str
    remarks: list[str]


def _colour_table(look: Look) -> Any:
    raster = clib.raster()
    table = clib.structure()
    low = look.low
    high = look.high
    raster.Rast_init_colors(table)
    if look.colours == "elevation":
        raster.Rast_make_fp_colors(table, b"elevation", c_double(low), c_double(high))
        return table
    if isinstance(look.colours, str):
        # A table with a rule for each of millions of labels would be slow to load.
        for value in range(256):
            shade = (c_int(64 + value * factor % 181) for factor in (67, 113, 151))
            rule = byref(c_int(value)), *shade
            raster.Rast_add_modular_c_color_rule(*rule, *rule, table)
        white = byref(c_int(0)), 255, 255, 255
        raster.Rast_add_c_color_rule(*white, *white, table)
        raster.Rast_set_c_color_range(int(low), int(high), table)
        return table
    ramp = look.colours
    for (start, first), (end, second) in zip(ramp, ramp[1:] or ramp, strict=False):
        raster.Rast_add_d_color_rule(
            byref(c_double(start)), *first, byref(c_double(end)), *second, table
        )
    return table


def apply(link: Link, look: Look, name: bytes) -> None:
    """Write the support files of a finished map."""
    raster = clib.raster()
    mapset = clib.gis().G_mapset()
    if look.low == look.low:
        raster.Rast_write_colors(name, mapset, _colour_table(look))

    categories = clib.structure()
    raster.Rast_init_cats(look.title.encode(), categories)
    for value, label in look.labels.items():
        number = byref(c_int(value))
        raster.Rast_set_c_cat(number, number, label.encode(), categories)
    raster.Rast_write_cats(name, categories)
    raster.Rast_write_units(name, look.units.encode())

    history = clib.structure()
    raster.Rast_short_history(look.title.encode(), b"raster", history)
    raster.Rast_set_history(history, _DATA_SOURCE, os.fsencode(look.inputs))
    command = textwrap.wrap(os.environ.get("CMDLINE", ""), 70, break_long_words=False)
    for line in command + look.remarks:
        raster.Rast_append_history(history, os.fsencode(line))
    raster.Rast_write_history(name, history)
