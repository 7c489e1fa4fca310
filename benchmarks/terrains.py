"""The terrains that are measured, of any size, made a strip at a time.

lidar and lakes are the Jacksboro fault DEM, mirrored. fractal repeats nowhere, and etopo5 is
the land of the whole globe, taken as a plane. mountains is made of the file in ``DEM=...``.
island is NULL, but for some columns of lidar in the west. lowland is lidar with so little
relief that one cell in ten is a pit, and noise has none at all. In sawtooth each pit lies
inside the next.
"""

import functools
import os
from collections.abc import Iterator

import numpy as np
import rasterio
from scipy import ndimage

from thalweg.native.types import Array
from tools.samples import etopo5, jacksboro
from tools.session import Session

Shape = tuple[int, int]
#: The side of a cell, in metres.
CELL_SIZE = {
    "lidar": 10,
    "island": 10,
    "lakes": 80,
    "fractal": 10,
    "mountains": 4,
    "etopo5": 9000,
    "lowland": 10,
    "noise": 1,
    "sawtooth": 1,
}
_STRIP = 250
#: What divides the relief of lidar in lowland.
_FLATTER = 28
#: The columns of the island.
ISLAND = 250


@functools.cache
def _jacksboro(refine: int) -> Array:
    z = jacksboro().astype(np.int32)
    return z if refine == 1 else ndimage.zoom(z.astype(np.float32), refine, order=3)


@functools.cache
def _mountains() -> Array:
    """The first 625 rows and columns of any DEM, refined eight times."""
    with rasterio.open(os.environ["DEM"]) as file:
        z = file.read(1, window=((0, 625), (0, 625)), masked=True)
    if z.shape != (625, 625) or np.ma.is_masked(z):
        raise ValueError("DEM= needs data in all of its first 625 rows and columns")
    return ndimage.zoom(z.astype(np.float32), 8, order=3)


def _mirrored(z: Array, rows: Array, cols: Array) -> Array:
    def fold(index: Array, length: int) -> Array:
        index = index % (2 * length)
        return np.minimum(index, 2 * length - 1 - index)

    return z[fold(rows, z.shape[0])].take(fold(cols, z.shape[1]), axis=1)


@functools.cache
def _land() -> Array:
    return np.where((z := etopo5()) > 0, z, np.nan).astype(np.float32)


def _fractal(rows: Array, cols: Array) -> Array:
    """A tilted sum of random heights on ever finer grids, each interpolated."""
    z = (0.02 * np.add.outer(rows, cols)).astype(np.float32)
    for side in 2 ** np.arange(1, 11):
        (i, down), (j, across) = (np.divmod(n, side) for n in (rows, cols))
        seeds = ([int(side), row] for row in range(i[0], i[-1] + 2))
        knots = np.array(
            [np.random.default_rng(s).random(j[-1] + 2, np.float32) for s in seeds]
        )
        wide = knots[:, j] + (knots[:, j + 1] - knots[:, j]) * (across / side).astype(
            np.float32
        )
        part = (down / side).astype(np.float32)[:, None]
        z += np.float32(side**0.8) * (wide[i - i[0]] * (1 - part) + wide[i - i[0] + 1] * part)
    return z


def _sawtooth(rows: Array, cols: Array, shape: Shape) -> Array:
    """A ditch that winds between walls, with a pit in every other cell and ever higher saddles.

    Both sides of the shape are odd.
    """
    row, col = rows[:, None], cols[None, :]
    width = shape[1] - 2
    along = np.where((row - 1) // 2 % 2, width - col, col - 1)
    step = (row - 1) // 2 * (width + 1) + along + (row % 2 == 0)
    is_ditch = (row > 0) & (col > 0) & (col <= width) & ((row % 2 == 1) | (along == width - 1))
    wall = shape[0] * shape[1] // 4
    return np.where(is_ditch, step % 2 * (step + 1) // 2, wall).astype(np.float32)


def strips(name: str, shape: Shape) -> Iterator[Array]:
    """The rows of a terrain, in pieces."""
    if name == "island":
        sea = (0, 0), (0, shape[1] - ISLAND)
        for land in strips("lidar", (shape[0], ISLAND)):
            yield np.pad(land, sea, constant_values=np.nan)
        return
    cols = np.arange(shape[1])
    for top in range(0, shape[0], _STRIP):
        rows = np.arange(top, min(top + _STRIP, shape[0]))
        rng = np.random.default_rng(top)
        if name == "lakes":
            yield _mirrored(_jacksboro(1), rows, cols)
        elif name == "etopo5":
            yield _land()[rows][:, cols]
        elif name == "fractal":
            yield _fractal(rows, cols)
        elif name == "sawtooth":
            yield _sawtooth(rows, cols, shape)
        elif name == "noise":
            yield 100 + np.float32(0.3) * rng.standard_normal(
                (rows.size, cols.size), np.float32
            )
        else:
            noise = rng.standard_normal((rows.size, cols.size), np.float32)
            base = _mirrored(_mountains() if name == "mountains" else _jacksboro(8), rows, cols)
            yield (base / _FLATTER if name == "lowland" else base) + np.float32(0.3) * noise


def array(name: str, shape: Shape) -> Array:
    """A whole terrain in memory."""
    return np.concatenate(list(strips(name, shape)))


def load(grass: Session, name: str, shape: Shape) -> str:
    """Make a terrain a map, unless it is one, set the region to it, and name it."""
    map_name = f"{name}_{shape[0]}x{shape[1]}"
    if not (grass.mapset / "cellhd" / map_name).exists():
        grass.region(*shape, CELL_SIZE[name], CELL_SIZE[name])
        grass.put_strips(map_name, strips(name, shape))
    grass.run("g.region", raster=map_name)
    return map_name
