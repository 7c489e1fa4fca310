"""From the files and folders that a user named to one raster."""

from collections.abc import Sequence

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.files import mosaic
from thalweg.files.opening import inspect
from thalweg.files.rasters import Choices, RasterFile
from thalweg.files.tiles import Tile, companions, tiles_in

_Opened = tuple[Tile, RasterFile, list[str]]


def _left_out(tiles: Sequence[Tile], reason: str) -> list[str]:
    more = f" and {len(tiles) - 1} more" * (len(tiles) > 1)
    return [f"Leaving out {tile.name}{more}: {reason}" for tile in tiles[:1]]


def _with_nested(
    opened: list[_Opened], nested: Sequence[Tile], choices: Choices, warnings: list[str]
) -> list[_Opened]:
    """A folder with tiles of its own may keep anything below it. Only new ground counts."""
    edges = np.array([raster.grid.edges for _, raster, _ in opened])
    first = opened[0][1]
    continuing = []
    others = []
    for tile in nested:
        try:
            raster, files = inspect(tile.name, tile.name, choices)
            mosaic.join("", [first, raster], [True, True], choices)
        except ThalwegError:
            others.append(tile)
            continue
        mine = np.array(raster.grid.edges)
        shared = np.minimum(edges, mine)[:, 2:] - np.maximum(edges, mine)[:, :2]
        smaller = np.minimum(edges[:, 2:] - edges[:, :2], mine[2:] - mine[:2])
        if (shared > smaller / 2).all(axis=1).any():
            others.append(tile)
        else:
            continuing.append((tile, raster, files))
    warnings += _left_out(
        others, "the folder has tiles of its own, which that does not continue"
    )
    return opened + continuing


def open_raster(
    given: Sequence[str], choices: Choices, warnings: list[str]
) -> tuple[RasterFile, list[str]]:
    """A raster and the names of what it is made of; what was left out goes into `warnings`."""
    tiles = [tile for one in given for tile in tiles_in(one, warnings)]
    label = given[0] + f" and {len(given) - 1} more" * (len(given) > 1)
    others = companions(tiles) if choices.is_terrain else []
    warnings += _left_out(others, "by its name it comes with a terrain, and is none")
    skipped = set(others)
    tiles = [tile for tile in tiles if tile not in skipped]
    nested = [tile for tile in tiles if tile.is_nested]
    own = [tile for tile in tiles if not tile.is_nested]
    if not own:
        own = nested
        nested = []
    opened = [(t, *inspect(t.name if len(tiles) > 1 else label, t.name, choices)) for t in own]
    opened = _with_nested(opened, nested, choices, warnings)
    files = [name for _, _, names in opened for name in names] + [tile.name for tile in others]
    rasters = [raster for _, raster, _ in opened]
    if len(rasters) == 1:
        return rasters[0], files
    discovered = [tile.is_discovered for tile, _, _ in opened]
    return mosaic.join(label, rasters, discovered, choices), files
