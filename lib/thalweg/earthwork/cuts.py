"""Making the cuts that the searches of all tiles have noted.

A breach can reach into other tiles. So a tile takes its own *near* cuts, and those *far* cuts
of all tiles in reach that lie in it. It leaves out a cut if another tile has a better path for
the same pit.

Before: All tiles have been solved, and the beaten offers are noted.
After: Each cell has the lowest of its height and its cuts. The uncut terrain is used up.
Cost: Each tile reads the far cuts of every tile in reach.
"""

from typing import NamedTuple

import numpy as np

from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import exists, from_bits
from thalweg.native.sort import last_not_above
from thalweg.native.types import I64, Real
from thalweg.store.layer import I64Notes, RealLayer
from thalweg.store.tile import (
    Tile,
    block,
    find,
    hand_over,
    has_block,
    length,
    let_go,
    new_array,
)


class Cuts(NamedTuple):
    """Rows of a position, a level's bits and a pit's name."""

    #: The cuts of a tile's own pits in itself, and all its others.
    near: I64Notes
    far: I64Notes
    #: The names of its pits whose best path is another tile's, in order.
    beaten: I64Notes


@inline
def _is_among(names: I64, name: int) -> bool:
    return bool(length(names) > 0 and names[last_not_above(names, length(names), name)] == name)


@inline
def _make_cuts(tile: Tile, cuts: I64, beaten: I64, z: Real) -> None:
    """Make those of some cuts that lie in a tile; both lists may be missing."""
    for i in range(0, length(cuts) if exists(cuts) else 0, 3):
        row, col = cuts[i] // tile.region_cols - tile.row, cuts[i] % tile.region_cols - tile.col
        is_here = 0 <= row < tile.rows and 0 <= col < tile.cols
        if is_here and not (exists(beaten) and _is_among(beaten, cuts[i + 2])):
            cell = tile.dims.first + row * tile.dims.stride + col
            z[cell] = min(z[cell], from_bits(cuts[i + 1]))


@kernel
def cut(
    tile: Tile, uncut: RealLayer, cuts: Cuts, rows: int, cols: int, kept: RealLayer
) -> None:
    """Keep a tile with all cuts made, by pits up to so many `rows` and `cols` away."""
    if not has_block(tile, uncut):
        return
    dims = tile.dims
    z = block(tile, uncut, True)
    _make_cuts(tile, find(tile, cuts.near, tile.number, True), new_array(tile, 0, np.int64), z)
    bottom = min(tile.row + dims.h + rows, tile.region_rows)
    right = min(tile.col + dims.w + cols, tile.region_cols)
    for band in range(max(0, tile.row - rows) // dims.h, (bottom - 1) // dims.h + 1):
        for place in range(max(0, tile.col - cols) // dims.w, (right - 1) // dims.w + 1):
            far = find(tile, cuts.far, band * dims.across + place, False)
            beaten = find(tile, cuts.beaten, band * dims.across + place, False)
            _make_cuts(tile, far, beaten, z)
            let_go(tile, beaten)
            let_go(tile, far)
    hand_over(tile, kept, z)
