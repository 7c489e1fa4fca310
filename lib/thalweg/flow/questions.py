"""The questions of `Flow`, as short uses of the flow tree.

Each solves the rims of the tiles at once, which takes a pass, and returns a node whose tiles
are computed when they are asked for.
"""

import numpy as np

from thalweg.accumulate.rain import Rain
from thalweg.flow.expressions import (
    BOOL,
    FLOAT64,
    Leaf,
    Node,
    apply,
    as_floats,
    as_leaf,
    as_type,
    stored,
)
from thalweg.grid.d8 import NULL
from thalweg.jobs.drainage import Drainage
from thalweg.label.zones import summary
from thalweg.label.zones.runs import Zones
from thalweg.native.kernel import kernel
from thalweg.native.primitives import pick
from thalweg.native.types import F64, Array
from thalweg.schedule.work import Work
from thalweg.store.layer import U8Layer
from thalweg.store.tasks import Computed, Typed
from thalweg.store.tile import Tile, block, write_values
from thalweg.store.values import F64Values, constant, typed
from thalweg.tree.order import MAXIMUM, MINIMUM, SUM
from thalweg.tree.stops import Stops, list_stops

#: For each way to combine values: how the tree does it, and what adds nothing.
_WAYS = {"sum": (SUM, 0.0), "min": (MINIMUM, np.inf), "max": (MAXIMUM, -np.inf)}
HOW = *_WAYS, "mean"
#: An operand that costs more is stored first. Otherwise each turn of a user's loop would
#: compute all earlier turns again.
_MOST_COST = 3


@kernel
def _null_off_terrain(tile: Tile, out: F64, values: F64Values, layer: U8Layer) -> None:
    """Copy values, with NULL where the flow codes have it."""
    codes = block(tile, layer, False)
    write_values(tile, values, out)
    for cell in range(tile.dims.size):
        out[cell] = pick(codes[cell] == NULL, np.nan, out[cell])


@kernel
def _without_null(tile: Tile, out: F64, values: F64Values, instead: float) -> None:
    """Copy values, with a number in place of NULL."""
    write_values(tile, values, out)
    for cell in range(tile.dims.size):
        out[cell] = pick(out[cell] == out[cell], out[cell], instead)


def _values(leaf: Leaf | None) -> Typed | None:
    return None if leaf is None else leaf.values


def _on_terrain(drainage: Drainage, values: Typed) -> Leaf:
    codes = drainage.codes
    masked = Computed(codes.tiling, FLOAT64, _null_off_terrain, values, codes)
    return Leaf(masked.null_without(codes))


def _filled(leaf: Leaf, instead: float) -> Typed:
    tiling = leaf.values.tiling
    return Computed(
        tiling, FLOAT64, _without_null, typed(tiling, leaf.values, FLOAT64), instead
    )


def _operand(work: Work, node: Node) -> Leaf:
    """Floats that are cheap enough to be computed again in each pass."""
    leaf = as_leaf(node)
    return leaf if leaf.cost <= _MOST_COST else as_leaf(stored(work, leaf))


def _answer(values: Typed, *operands: Leaf | None) -> Leaf:
    return Leaf(values, 1 + sum(one.cost for one in operands if one))


def cell_area(drainage: Drainage) -> Leaf:
    """Square metres."""
    areas = Rain.of(drainage.work.tiling, drainage.frame.geometry, "meters", None)
    return _on_terrain(drainage, areas.typed)


def step_length(drainage: Drainage) -> Leaf:
    """Metres."""
    return _on_terrain(drainage, drainage.steps.typed)


def _weighted(drainage: Drainage, values: Node) -> tuple[Node, Node]:
    """Values times their areas, and those areas. Their sums give a mean."""
    areas = cell_area(drainage)
    with_data = apply(np.where, apply(np.isnan, values), 0.0, areas)
    return apply(np.multiply, values, areas), with_data


def upstream(drainage: Drainage, values: Node, how: str, keep: Node | None) -> Node:
    """See `Flow.upstream`."""
    work = drainage.work
    own = _operand(work, as_floats(values))
    if how == "mean":
        sums = [upstream(drainage, part, "sum", None) for part in _weighted(drainage, own)]
        return apply(np.divide, *sums)
    kept = None if keep is None else _operand(work, as_floats(keep))
    way, neutral = _WAYS[how]
    with work.phase("upstream", "Gathering from upstream..."):
        gathered = drainage.tree.upstream(_filled(own, neutral), way, _values(kept))
    answer = _answer(gathered.typed, own, kept)
    if how == "sum":
        return answer
    return apply(np.where, apply(np.equal, answer, neutral), np.nan, answer)


def stops_of(drainage: Drainage, stop: Node | None, values: Node) -> Stops:
    """Where paths stop, and the values there. Neither node is needed afterwards."""
    marks = None if stop is None else as_leaf(as_type(stop, BOOL)).values
    with drainage.work.phase("downstream", "Listing the stops..."):
        return list_stops(
            drainage.work, drainage.codes, marks, as_leaf(as_floats(values)).values
        )


def downstream(drainage: Drainage, stops: Stops, along: Leaf | None = None) -> Leaf:
    """See `Flow.downstream`. With `along`, the steps on the way are added."""
    with drainage.work.phase("downstream", "Following the paths..."):
        ends = drainage.tree.downstream(stops.values, along=_values(along), stop=stops.marks)
    return _answer(ends.typed.null_without(drainage.codes), along)


def distance(drainage: Drainage, stop: Node | None, cost: Node | None) -> Node:
    """See `Flow.distance`."""
    work = drainage.work
    steps: Node = Leaf(drainage.steps.typed)
    if cost is not None:
        steps = apply(np.multiply, cost, steps)
    stops = stops_of(drainage, stop, Leaf(constant(work.tiling, 0)))
    return downstream(drainage, stops, _operand(work, steps))


def zonal(drainage: Drainage, zones: Node, values: Node, how: str) -> dict[str, Array]:
    """See `Flow.zonal`."""
    work = drainage.work
    floats = as_leaf(as_floats(values)).values
    weights = Rain(work.tiling, drainage.frame.geometry)
    if how == "mean":  # Off the terrain a cell has no area.
        floats = _on_terrain(drainage, typed(work.tiling, floats, FLOAT64)).values
        weights = drainage.cell_areas
    with work.phase("zonal", "Combining by zones..."):
        numbered = Zones(work, "zones", as_leaf(as_floats(zones)).values)
        numbers, [records] = summary.in_memory(numbered, weights.by_row, [floats])
    return {"zone": numbers, "value": summary.figures(records)[how].copy()}
