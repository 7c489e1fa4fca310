"""The pit that each cell drains to, on a terrain as it is.

A *pit* is a patch of level cells with no way down. One that spans tiles is a pit in each of
them, and the hierarchy joins those at their own height. A pit is *open* if its water could
reach the rim of its tile, when all is filled. Only then can its shape depend on another tile.

Before: `outlets` is as `find_outlets` leaves it.
After: `leaves_of` labels a tile's cells, and those south of it and beside it, with its leaves.
Cost: A routing, a flood, and one question to the forest of rim cells.
Paper: Barnes, Callaghan and Wickert (2020).
"""

from typing import NamedTuple

import numpy as np

from thalweg.flood.fill import flood
from thalweg.flood.levels import Levels, tile_levels
from thalweg.grid.block import HALO, node_beside, rim_cell, rim_cells
from thalweg.grid.d8 import OUT, SINK, UNSET, step
from thalweg.grid.geometry import Geometry
from thalweg.hollows.rows import NONE, name_of, place_in_tile, tile_of
from thalweg.native.arrays import list_matches, set_all
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at, bits, exists, from_bits, pick, wide
from thalweg.native.sort import sort_pairs
from thalweg.native.types import F64, I64, U8, U16, Real
from thalweg.route.flats import route_flats
from thalweg.route.slopes import route_slopes
from thalweg.schedule.work import Work
from thalweg.store.layer import (
    F64Notes,
    I64Notes,
    Layer,
    Notes,
    RealNotes,
    U8Layer,
    U16Layer,
    U16Notes,
)
from thalweg.store.tasks import Task
from thalweg.store.tile import (
    Tile,
    block,
    find,
    has_block,
    keep,
    keep_block,
    length,
    new_array,
    new_block,
)
from thalweg.tree.forest import COPY_UP, Question
from thalweg.tree.merging import answer
from thalweg.tree.order import Paths, inherit, leaves_tile
from thalweg.tree.tracing import Tracer, follow_rim, trace

#: The numbers of a pit: its first cell, its kind, and the place of its row.
_CELL, _KIND, _PLACE, _NUMBERS = range(4)
#: The kinds: no rim cell drains to it; one does; one of those could be under its water.
_INNER, _INLET, _OPEN, _KINDS = range(4)
#: Of each rim cell: the name of its pit, and that pit's fill if it is open.
_QUESTION = Question(4, 2, COPY_UP, 0.0, 0)


@kernel
def _end_at_edges(tile: Tile, outlets: U8Layer, ends: U8Layer) -> None:
    """Make edge cells sinks."""
    given = find(tile, outlets, tile.number, False)
    if exists(given):
        codes = new_block(tile, np.uint8)
        for cell in range(tile.dims.size):
            is_edge = (given[cell] >= OUT) & (given[cell] < SINK)
            codes[cell] = pick(is_edge, np.uint8(SINK), given[cell])
        keep_block(tile, ends, codes)


def _unfilled_codes(work: Work, z: Layer, outlets: Layer, geometry: Geometry) -> Layer:
    """The steepest descent, and the shortest way off flats. Outlets are sinks; pits `UNSET`."""
    ends = work.layer(np.uint8, UNSET)
    work.run(_end_at_edges, outlets, ends)
    directions, flats = route_slopes(work, z, ends, geometry, spread=False)
    route_flats(work, directions, flats, multiple=False, convergent=False)
    return directions.codes


class Pits(NamedTuple):
    """Where the paths of each tile end."""

    #: 0 for the outside; 1 + a place on the rim, where a path leaves the tile; or after those,
    #: one of the tile's pits.
    ends: U16Layer
    #: Of each pit: its `_NUMBERS`, and the level to which it fills.
    numbers: U16Notes
    fills: F64Notes
    #: The answers to `_QUESTION`.
    rims: I64Notes


@inline
def _label_floors(tile: Tile, codes: U8, ends: U16, cells: U16) -> int:
    """Give each pit's cells its label, list the first cell of each, and count those."""
    dims = tile.dims
    stack = new_block(tile, np.uint16)
    count = 0
    for i in range(list_matches(codes, dims.first, dims.end, UNSET, cells)):
        first = cells[i]
        if ends[first] or dims.where[first] & HALO:
            continue
        ends[first] = 1 + dims.rim + count
        cells[count] = first
        count += 1
        stack[0] = first
        stacked = 1
        while stacked:
            stacked -= 1
            cell = wide(stack[stacked])
            for k in range(8):
                other = cell + step(k, dims.stride)
                if codes[other] == UNSET and ends[other] == 0 and dims.where[other] < HALO:
                    ends[other] = ends[first]
                    stack[stacked] = other
                    stacked += 1
    return count


@inline
def _label_ends(tile: Tile, paths: Paths, ends: U16, cells: U16) -> int:
    """Fill in a block of `Pits.ends`; list and count the pits as `_label_floors` does."""
    dims = tile.dims
    count = _label_floors(tile, paths.codes, set_all(ends, dims.size, 0), cells)
    for place in range(dims.rim):
        cell = rim_cell(dims, place)
        if cell >= 0 and leaves_tile(paths, cell):
            ends[cell] = 1 + place
    inherit(paths, ends)
    return count


@inline
def _place_pits(tile: Tile, rim: Real, ends: U16, numbers: U16, fills: F64, count: int) -> None:
    """Give the pits their kinds, and places in that order. `rim` has its heights."""
    dims = tile.dims
    for place in range(dims.rim):
        cell = rim_cell(dims, place)
        if cell >= 0 and ends[cell] > dims.rim:
            i = wide(ends[cell]) - dims.rim - 1
            pit = at(numbers, _NUMBERS * i)
            pit[_KIND] = max(wide(pit[_KIND]), _OPEN if rim[place] <= fills[i] else _INLET)
    place = 0
    for kind in range(_KINDS):
        for i in range(count):
            if numbers[_NUMBERS * i + _KIND] == kind:
                numbers[_NUMBERS * i + _PLACE] = place
                place += 1


@inline
def _keep_nodes(
    tile: Tile, paths: Paths, ends: U16, numbers: U16, fills: F64, kept: Notes
) -> None:
    """Keep a node of `_QUESTION` for each place on the rim."""
    size = tile.dims.rim
    rim = follow_rim(tile, paths, False, new_array(tile, 1, np.float64), COPY_UP)
    nodes = set_all(new_array(tile, 4 * size, np.int64), 4 * size, 0)
    for place in range(size):
        node = at(nodes, 4 * place)
        node[0] = rim.pointers[place]
        node[1] = NONE
        node[2] = bits(-np.inf)
        label = wide(ends[rim.last[place]])
        if label > size:
            pit = at(numbers, _NUMBERS * (label - size - 1))
            node[1] = name_of(tile.number, wide(pit[_PLACE]))
            node[2] = bits(fills[label - size - 1]) if pit[_KIND] == _OPEN else node[2]
    keep(tile, kept, tile.number, nodes, 4 * size)


@kernel
def _find(
    tile: Tile, z_rims: RealNotes, tracer: Tracer, levels: Levels, pits: Pits, kept: I64Notes
) -> None:
    """Keep a tile's pits, and the nodes of its rim."""
    if not has_block(tile, tracer.layer):
        return
    paths = trace(tile, tracer)
    ends = new_block(tile, np.uint16)
    cells = new_block(tile, np.uint16)
    count = _label_ends(tile, paths, ends, cells)
    watersheds, of_watersheds = tile_levels(tile, levels, True)
    numbers = new_array(tile, _NUMBERS * count, np.uint16)
    fills = new_array(tile, count, np.float64)
    for i in range(count):
        numbers[_NUMBERS * i + _CELL] = cells[i]
        numbers[_NUMBERS * i + _KIND] = _INNER
        fills[i] = of_watersheds[watersheds[cells[i]]]
    _place_pits(tile, find(tile, z_rims, tile.number, False), ends, numbers, fills, count)
    _keep_nodes(tile, paths, ends, numbers, fills, kept)
    keep_block(tile, pits.ends, ends)
    keep(tile, pits.numbers, tile.number, numbers, _NUMBERS * count)
    keep(tile, pits.fills, tile.number, fills, count)


def find_pits(
    work: Work, z: Layer, outlets: Layer, geometry: Geometry, with_codes: bool
) -> tuple[Pits, Layer | None]:
    """Follow all paths, and give their flow codes too if those are wanted."""
    codes = _unfilled_codes(work, z, outlets, geometry)
    levels = flood(work, z, outlets)
    notes = work.notes(np.uint16, compress=False), work.notes(np.float64, compress=False)
    pits = Pits(work.layer(np.uint16, 0), *notes, work.notes(np.int64))
    rims = z.rims
    assert rims is not None
    tracer = Tracer.of(codes, None)
    answer(
        work,
        _QUESTION,
        lambda nodes: Task(work.tiling, _find, rims, tracer, levels, pits, nodes),
        pits.rims,
    )
    return pits, codes if with_codes else None


@inline
def is_lower(height: float, position: int, other_height: float, other_position: int) -> bool:
    """Whether one pit is lower than another, or as low and before it in row order."""
    return height < other_height or (height == other_height and position < other_position)


class Leaves(NamedTuple):
    """A tile's pits, the outside and its proxies, by the places of their rows."""

    #: The leaf of each cell, in a block.
    labels: U16
    #: Where their kinds end. The saddles may make inlets of some of the first.
    inner_pits: int
    closed_pits: int
    pits: int
    total: int
    #: The level to which each fills, or minus infinity if no water of it is in the tile.
    fills: F64
    #: For a pit its first cell, and for the others the name that they stand for.
    origins: I64


class _Foreign(NamedTuple):
    """Labels of `Pits.ends` whose leaves are known only by the answers on some rim."""

    #: Pairs of a pit's name and a label; and for each label that pit's fill.
    pairs: I64
    fills: F64


@inline
def _add_foreign(foreign: _Foreign, count: int, label: int, answers: I64, place: int) -> int:
    foreign.pairs[2 * count] = answers[2 * place]
    foreign.pairs[2 * count + 1] = label
    foreign.fills[label] = from_bits(answers[2 * place + 1])
    return count + 1


@inline
def _list_foreign(
    tile: Tile, pits: Pits, z: Real, ends: U16, foreign: _Foreign, label: int
) -> int:
    """List the paths that leave the tile, and from `label` on the halo's; count them."""
    dims = tile.dims
    answers = find(tile, pits.rims, tile.number, False)
    number = tile.number
    count = 0
    for place in range(dims.rim):
        cell = rim_cell(dims, place)
        if cell >= 0 and ends[cell] == 1 + place:
            count = _add_foreign(foreign, count, 1 + place, answers, place)
    for k in range(4):
        for row in range(dims.h):
            for cell in rim_cells(dims, row):
                other = cell + step(k, dims.stride)
                if dims.where[other] & HALO and ends[other] == 0 and z[other] == z[other]:
                    node = node_beside(dims, tile.number, cell, k)
                    if node // dims.rim != number:
                        number = node // dims.rim
                        answers = find(tile, pits.rims, number, False)
                    count = _add_foreign(foreign, count, label, answers, node % dims.rim)
                    ends[other] = label
                    label += 1
    return count


@inline
def leaves_of(tile: Tile, pits: Pits, z: Real) -> Leaves:
    """Those of a tile, once. `z` has its halo."""
    dims = tile.dims
    labels = block(tile, pits.ends, True)
    numbers = find(tile, pits.numbers, tile.number, True)
    own_fills = find(tile, pits.fills, tile.number, True)
    own = length(own_fills)
    most = 1 + own + 2 * dims.rim + 4
    fills = new_array(tile, most, np.float64)
    origins = new_array(tile, most, np.int64)
    places = set_all(new_array(tile, most, np.uint16), most, own)
    inner = closed = 0
    for i in range(own):
        pit = at(numbers, _NUMBERS * i)
        places[1 + dims.rim + i] = pit[_PLACE]
        fills[pit[_PLACE]] = own_fills[i]
        origins[pit[_PLACE]] = pit[_CELL]
        inner += pit[_KIND] == _INNER
        closed += pit[_KIND] != _OPEN
    fills[own] = -np.inf
    origins[own] = NONE
    foreign = _Foreign(new_array(tile, 2 * most, np.int64), new_array(tile, most, np.float64))
    count = _list_foreign(tile, pits, z, labels, foreign, 1 + dims.rim + own)
    sort_pairs(foreign.pairs, count, new_array(tile, 2 * count, np.int64))
    last = own
    for i in range(count):
        name = foreign.pairs[2 * i]
        label = foreign.pairs[2 * i + 1]
        if tile_of(name) == tile.number:
            places[label] = place_in_tile(name)
            continue
        if name != origins[last]:
            last += 1
            origins[last] = name
            fills[last] = foreign.fills[label]
        places[label] = last
    for cell in range(dims.size):
        labels[cell] = places[labels[cell]]
    return Leaves(labels, inner, closed, own, last + 1, fills, origins)
