"""The kernel that fills a panel with blocks from GDAL.

It is compiled where rasterio may be missing, so `files.direct` finds and opens what it needs.
"""

from typing import NamedTuple

import numpy as np

from thalweg.native.callees import Callee, invoke
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import address, at, call, copy
from thalweg.native.types import I64, U8
from thalweg.store.recut import Area, Recut, move_area
from thalweg.store.tile import Tile
from thalweg.system.files import WILL_NEED

#: The words for each panel: its `Area`, and the start and the end of the bytes to fetch ahead.
_PLAN_WORDS = 6


class Functions(NamedTuple):
    """The addresses of GDAL's functions of these names."""

    GDALReadBlock: int
    CPLPushErrorHandler: int
    CPLPopErrorHandler: int
    CPLQuietErrorHandler: int


class Band(NamedTuple):
    """An open band, which serves one thread at a time, and room to read it."""

    #: With 0, Python reads.
    handle: int
    #: The rows and the columns of a block.
    height: int
    width: int
    block: U8
    panel: U8


class Plans(NamedTuple):
    """Where the panels are, and how the disk is asked for later ones."""

    words: I64
    #: The address of posix_fadvise, or 0; the open file; and the bytes to ask for at a time.
    advise: int
    file: int
    step: int


@inline
def _read(c: Functions, band: Band, area: Area, item: int) -> bool:
    """Fill the panel with an area that starts where a block does; false if GDAL fails."""
    for top in range(0, area.rows, band.height):
        for left in range(0, area.cols, band.width):
            down, across = (area.top + top) // band.height, (area.left + left) // band.width
            if np.int32(call(c.GDALReadBlock, band.handle, across, down, address(band.block))):
                return False
            size = min(band.width, area.cols - left) * item
            for row in range(min(band.height, area.rows - top)):
                into = at(band.panel, ((top + row) * area.cols + left) * item)
                copy(at(band.block, row * band.width * item), into, size)
    return True


@inline
def _copy_border(tile: Tile, area: Area, panel: U8, item: int, border: U8) -> None:
    """Copy a panel's cells on the region's north, south, west and east sides."""
    rows = tile.region_rows
    cols = tile.region_cols
    stride = area.cols * item
    if area.top == 0:
        copy(panel, at(border, area.left * item), stride)
    if area.top + area.rows == rows:
        copy(at(panel, (area.rows - 1) * stride), at(border, (cols + area.left) * item), stride)
    for row in range(area.rows):
        west = at(border, (2 * cols + area.top + row) * item)
        if area.left == 0:
            copy(at(panel, row * stride), west, item)
        if area.left + area.cols == cols:
            copy(at(panel, (row + 1) * stride - item), at(west, rows * item), item)


@kernel
def load_panel(
    tile: Tile,
    c: Functions,
    band: Band,
    plans: Plans,
    cells: Recut,
    border: U8,
    in_python: Callee,
) -> None:
    """Keep the cells of the panel that has the tile's number."""
    plan = at(plans.words, _PLAN_WORDS * tile.number)
    area = Area(plan[0], plan[1], plan[2], plan[3])
    if plans.advise:
        for offset in range(plan[4], plan[5], plans.step):
            call(plans.advise, plans.file, offset, plans.step, WILL_NEED)
    call(c.CPLPushErrorHandler, c.CPLQuietErrorHandler)
    is_read = band.handle != 0 and _read(c, band, area, cells.item)
    call(c.CPLPopErrorHandler)
    if is_read:
        _copy_border(tile, area, band.panel, cells.item, border)
        move_area(tile, cells, area, band.panel, area.cols * cells.item, True)
    else:
        invoke(in_python, tile.number, 0)
