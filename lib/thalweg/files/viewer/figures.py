"""What a folder's rasters and network add to a basin: its heights, and its stream."""

import math
import os
import sqlite3
from typing import Any

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.files.folder import layout
from thalweg.files.folder.stored import Folder
from thalweg.files.pyramids import factors_of
from thalweg.files.sql import open_to_read
from thalweg.files.viewer import tiles
from thalweg.grid.geometry import cell_sizes
from thalweg.native.types import Array
from thalweg.store.recut import Area
from thalweg.transfer.shapes import Parts

#: The most pixels along a side of the heights that are looked at.
_MOST_PIXELS = 512


def _covered(outline: Parts, area: Area, factor: int) -> Array:
    """Which pixels of an area have the centre of their first cell inside an outline.

    Its edges run along rows and columns, so those have an odd number of corners to the
    north-west.
    """
    starts = np.delete(np.arange(len(outline.cells)), outline.offsets[-1][1:] - 1)
    pixels = -(-outline.cells // factor) - (area.top, area.left)
    corners = np.zeros((area.rows + 1, area.cols + 1), np.int64)
    np.add.at(corners, tuple(pixels[starts].T), 1)
    return corners.cumsum(axis=0).cumsum(axis=1)[:-1, :-1] % 2 == 1


def heights_in(folder: Folder, outline: Parts) -> dict[str, Any]:
    """A basin's mean and greatest height, from the finest overview in which it is small."""
    frame = folder.record.frame
    low = outline.cells.min(axis=0)
    high = outline.cells.max(axis=0)
    factor = next(
        f for f in (1, *factors_of(frame.shape)) if (high - low).max() <= f * _MOST_PIXELS
    )
    corner = low // factor
    area = Area(*corner.tolist(), *(-(-high // factor) - corner).tolist())
    z = tiles.pixels(folder, "conditioned", area, factor).astype(np.float64)
    rows, cols = np.nonzero(_covered(outline, area, factor) & np.isfinite(z))
    mean = greatest = math.nan
    if rows.size:
        sizes = cell_sizes(frame.geometry, (area.top + rows) * factor + 0.5).prod(axis=1)
        mean = np.average(z[rows, cols], weights=sizes)
        greatest = z[rows, cols].max()
    return {"mean_elevation": mean, "max_elevation": greatest, "sampled_every": factor}


def reach_at(folder: Folder, row: int, col: int) -> dict[str, Any]:
    """Some columns of the network for the stream at a cell. They are about its lower end."""
    link = folder.maps.window("link", Area(row, col, 1, 1))[0, 0]
    if math.isnan(link):
        return {}
    path = os.path.join(folder.path, layout.NETWORK)
    try:
        with open_to_read(path) as database:
            rows = database.execute("SELECT * FROM streams WHERE rowid = ?", [int(link)])
            names = [column[0] for column in rows.description]
            found = dict(zip(names, rows.fetchone(), strict=True))
    except (sqlite3.Error, TypeError) as error:
        raise ThalwegError(f"Cannot read the streams of {path}: {error}") from None
    upstream = [name for name in found if name.startswith("up_") and name != "up_area"]
    return {name: found[name] for name in ("stream", "strahler", "cum_length", *upstream)}
