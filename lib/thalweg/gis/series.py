"""A list of raster maps as a series. Each is read on its own grid, not through the region."""

import contextlib
import functools
import itertools
import os
import queue
import re
from collections.abc import Sequence
from ctypes import byref, c_void_p

import numpy as np

from thalweg.errors import ThalwegError, require
from thalweg.gis import clib, headers
from thalweg.gis.helper import Helper, Helpers, Link
from thalweg.grid.frame import Frame
from thalweg.grid.ground import Ground
from thalweg.native.types import Array
from thalweg.store.recut import Window
from thalweg.transfer.overlays.alignment import Alignment
from thalweg.transfer.overlays.overlay import Overlay, Storage, check_alike
from thalweg.transfer.series import Dates

#: A map's name and its mapset.
Map = tuple[str, str]
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
#: The start of an absolute time stamp, which may lack its day, its month or its time.
_STAMP = re.compile(
    r"(?:(?:(\d+) )?([A-Za-z]{3}) )?(\d+)"
    r"(?: (\d+)(?::(\d+)(?::(\d+))?)?[\d.]*)?(?: [-+]\d+)?\s*(?:/|\Z)"
)


def _text_of(where: Map, element: str, *inside: str) -> str:
    """One of a map's small files. libraster would take much longer to read thousands."""
    name, mapset = where
    path = os.path.join(clib.project_path(), mapset, element, name, *inside)
    with contextlib.suppress(OSError), open(path, "rb", buffering=0) as file:
        return os.fsdecode(file.read()).strip()
    return ""


def _edges_of(where: Map) -> str:
    """What is the same for maps on one grid: a header, up to the format of the cells."""
    return _text_of(where, "cellhd").partition("format:")[0]


def _date_of(where: Map) -> str | None:
    stamp = _STAMP.match(_text_of(where, "cell_misc", "timestamp"))
    if stamp is None or (month := (stamp[2] or "jan").lower()) not in _MONTHS:
        return None
    day, year, hour, minute, second = (int(n or 0) for n in stamp.group(1, 3, 4, 5, 6))
    date = f"{year:04}-{_MONTHS.index(month) + 1:02}-{day or 1:02}"
    return f"{date}T{hour:02}:{minute:02}:{second:02}"


def _in_helper(link: Link, maps: Sequence[Map], grid: clib.Region, window: Window) -> Array:
    """A window of some maps' own grid, by step, row and column."""
    raster = clib.raster()
    rows, cols = window
    region = clib.region()
    part = clib.region()
    part.ns_res, part.ew_res = grid.ns_res, grid.ew_res
    part.north = grid.north - rows.start * grid.ns_res
    part.south = grid.north - rows.stop * grid.ns_res
    part.west = grid.west + cols.start * grid.ew_res
    part.east = grid.west + cols.stop * grid.ew_res
    raster.Rast_set_window(byref(part))
    cells = np.empty((len(maps), rows.stop - rows.start, cols.stop - cols.start))
    assert cells.shape[1:] == (part.rows, part.cols)
    address = cells.ctypes.data
    for name, mapset in maps:
        handle = raster.Rast_open_old(os.fsencode(name), os.fsencode(mapset))
        for row in range(part.rows):
            raster.Rast_get_d_row_nomask(handle, c_void_p(address), row)
            address += cells.strides[1]
        raster.Rast_close(handle)
    raster.Rast_set_window(byref(region))
    return cells


def _read(
    idle: queue.SimpleQueue[Helper],
    maps: Sequence[Map],
    grid: clib.Region,
    window: Window,
    steps: range,
) -> Array:
    """See `Overlay.read`. Each thread has a helper read for it."""
    helper = idle.get()
    try:
        cells = helper.call(_in_helper, maps[steps.start : steps.stop], grid, window)
    finally:
        idle.put(helper)
    return np.ascontiguousarray(cells.transpose(1, 2, 0))


def listed_maps(given: str) -> list[Map]:
    """The maps that are named between commas, or else in a file, one on each line."""
    names = given.split(",")
    if len(names) == 1 and os.path.isfile(given) and not clib.find("raster", given):
        with open(given, encoding="utf-8-sig", errors="surrogateescape") as file:
            names = [line.strip() for line in file if line.strip()]
    maps = []
    for name in names:
        if (where := clib.find("raster", name)) is None:
            raise ThalwegError(f"Raster map <{name[:100]}> not found")
        maps.append(where)
    return maps


def open_series(
    maps: Sequence[Map], frame: Frame, helpers: Helpers, readers: int
) -> list[Overlay]:
    """The parts of a series, each of which has maps on one grid."""
    require(maps, "series has no maps")
    check_alike("unit", ((_text_of(one, "cell_misc", "units"), f"<{one[0]}>") for one in maps))
    idle = queue.SimpleQueue[Helper]()
    for helper in helpers.hire(readers):
        idle.put(helper)
    terrain = Ground.of(frame)
    parts = []
    for _, group in itertools.groupby(maps, _edges_of):
        own = list(group)
        _, _, grid, units = helpers.first.call(headers.describe, *map(os.fsencode, own[0]))
        ground = Ground(
            (grid.rows, grid.cols), grid.west, grid.north, grid.ew_res, grid.ns_res, terrain.wkt
        )
        name = f"<{own[0][0]}>" + f" and {len(own) - 1} more" * (len(own) > 1)
        texts = [text for one in own if (text := _date_of(one))]
        overlay = Overlay(
            Alignment(terrain, ground, name),
            functools.partial(_read, idle, own, grid),
            np.dtype(np.float64),
            Storage((1, grid.cols, 1), portable=False),
            len(own),
            Dates(tuple(texts)) if len(texts) == len(own) else None,
            units,
        )
        parts.append(overlay)
    return parts
