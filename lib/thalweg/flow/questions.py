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
)
from thalweg.grid.d8 import NULL
from thalweg.jobs.drainage import Drainage
from thalweg.label import zonal as by_zones
from thalweg.native.kernel import kernel
from thalweg.native.primitives import exists, pick
from thalweg.native.types import F64, Array, Real
from thalweg.schedule.work import Work
from thalweg.store.layer import U8Layer
from thalweg.store.tasks import Computed, Typed
from thalweg.store.tile import Tile, block, values_of, write_values
from thalweg.store.values import F64Values, RealValues, U8Values, constant, typed
from thalweg.tree.order import MAXIMUM, MINIMUM, SUM

#: For each way to combine values: how the tree does it, how NumPy does, and what adds nothing.
_WAYS = {
    "sum": (SUM, np.add, 0.0),
    "min": (MINIMUM, np.minimum, np.inf),
    "max": (MAXIMUM, np.maximum, -np.inf),
}
HOW = *_WAYS, "mean"
#: An operand that costs more is stored first. Otherwise each turn of a user's loop would
#: compute all earlier turns again.
_MOST_COST = 3


@kernel
def _null_elsewhere(
    tile: Tile, out: Real, values: RealValues, layer: U8Layer, chosen: U8Values | None
) -> None:
    """Copy values, with NULL off the terrain and in cells that are not `chosen`."""
    codes = block(tile, layer, False)
    write_values(tile, values, out)
    for cell in range(tile.dims.size):
        out[cell] = pick(codes[cell] == NULL, np.float32(np.nan), out[cell])
    if exists(chosen):
        marks = values_of(tile, chosen)
        for cell in range(tile.dims.size):
            out[cell] = pick(marks[cell] == 0, np.float32(np.nan), out[cell])


@kernel
def _without_null(tile: Tile, out: F64, values: F64Values, instead: float) -> None:
    """Copy values, with a number in place of NULL."""
    write_values(tile, values, out)
    for cell in range(tile.dims.size):
        out[cell] = pick(out[cell] == out[cell], out[cell], instead)


def _values(leaf: Leaf | None) -> Typed | None:
    return None if leaf is None else leaf.values


def _on_terrain(drainage: Drainage, values: Typed, chosen: Leaf | None = None) -> Typed:
    codes = drainage.codes
    marks = _values(chosen)
    masked = Computed(codes.tiling, values.dtype, _null_elsewhere, values, codes, marks)
    return masked.null_without(codes)


def _filled(leaf: Leaf, instead: float) -> Typed:
    tiling = leaf.values.tiling
    return Computed(
        tiling, FLOAT64, _without_null, typed(tiling, leaf.values, FLOAT64), instead
    )


def _operand(work: Work, node: Node) -> Leaf:
    """A condition or floats, cheap enough to be computed again in each pass."""
    leaf = as_leaf(node)
    if leaf.cost <= _MOST_COST:
        return leaf
    layer = work.keep(leaf.values, leaf.dtype, 0)
    return Leaf(typed(work.tiling, layer.get))


def _answer(values: Typed, *operands: Leaf | None) -> Leaf:
    return Leaf(values, 1 + sum(one.cost for one in operands if one))


def cell_area(drainage: Drainage) -> Leaf:
    """Square metres."""
    areas = Rain.of(drainage.work.tiling, drainage.frame.geometry, "meters", None)
    return Leaf(_on_terrain(drainage, areas.typed))


def step_length(drainage: Drainage) -> Leaf:
    """Metres."""
    return Leaf(_on_terrain(drainage, drainage.steps.typed))


def _weighted(drainage: Drainage, values: Node) -> tuple[Node, Node]:
    """Values times their areas, and those areas. Their sums give a mean."""
    areas = cell_area(drainage)
    return apply(np.multiply, values, areas), apply(
        np.where, apply(np.isnan, values), 0.0, areas
    )


def upstream(drainage: Drainage, values: Node, how: str, keep: Node | None) -> Node:
    """See `Flow.upstream`."""
    work = drainage.work
    own = _operand(work, as_floats(values))
    if how == "mean":
        sums = [upstream(drainage, part, "sum", None) for part in _weighted(drainage, own)]
        return apply(np.divide, *sums)
    kept = None if keep is None else _operand(work, as_floats(keep))
    way, _, neutral = _WAYS[how]
    with work.phase("upstream", "Gathering from upstream..."):
        gathered = drainage.tree.upstream(_filled(own, neutral), way, _values(kept))
    answer = _answer(gathered.typed, own, kept)
    if how == "sum":
        return answer
    return apply(np.where, apply(np.equal, answer, neutral), np.nan, answer)


def _at_ends(drainage: Drainage, own: Leaf, stop: Node | None, along: Leaf | None) -> Leaf:
    """Each path's `own` value at its first stop or, without any stops, at its end."""
    work = drainage.work
    stops = None if stop is None else _operand(work, as_type(stop, BOOL))
    with work.phase("downstream", "Following the paths..."):
        ends = drainage.tree.downstream(
            _on_terrain(drainage, own.values, stops),
            along=_values(along),
            stop=_values(stops),
        )
    return _answer(ends.typed.null_without(drainage.codes), own, stops, along)


def downstream(drainage: Drainage, values: Node, stop: Node | None) -> Node:
    """See `Flow.downstream`."""
    own = _operand(drainage.work, as_floats(values))
    return as_type(_at_ends(drainage, own, stop, None), values.dtype)


def distance(drainage: Drainage, stop: Node | None, cost: Node | None) -> Node:
    """See `Flow.distance`."""
    work = drainage.work
    steps: Node = Leaf(drainage.steps.typed)
    if cost is not None:
        steps = apply(np.multiply, cost, steps)
    return _at_ends(drainage, Leaf(constant(work.tiling, 0)), stop, _operand(work, steps))


def zonal(drainage: Drainage, zones: Node, values: Node, how: str) -> dict[str, Array]:
    """See `Flow.zonal`."""
    work = drainage.work
    values = as_floats(values)
    parts = _weighted(drainage, _operand(work, values)) if how == "mean" else [values]
    _, ufunc, neutral = _WAYS.get(how, _WAYS["sum"])
    maps = [_filled(as_leaf(part), neutral) for part in parts]
    with work.phase("zonal", "Combining by zones..."):
        numbers, columns = by_zones.zonal(work, as_leaf(as_floats(zones)).values, maps, ufunc)
    combined = columns[0]
    if how == "mean":
        with np.errstate(invalid="ignore"):
            combined = combined / columns[1]
    elif how != "sum":
        combined[combined == neutral] = np.nan
    return {"zone": numbers, "value": combined}
