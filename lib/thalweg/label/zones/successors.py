"""Finding the zone that each zone drains to.

    zones        entered      A path is stopped where its next step enters a zone. So each
    1>1>.>2>2    2 2 2 - -    cell learns which zone its water enters first.

Before: a layer of zones with a halo, and the flow tree of its terrain.
After: each zone has the one other zone that its water enters first, or none; or there is an
    error that names a zone with two. A cycle of cells is found, unless it passes two zones.
Cost: one question of the flow tree.
"""

from collections.abc import Iterator

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.grid.d8 import step
from thalweg.label.zones import summary
from thalweg.label.zones.runs import Zones
from thalweg.native.arrays import set_all
from thalweg.native.kernel import kernel
from thalweg.native.primitives import pick
from thalweg.native.types import U8, Array, Real
from thalweg.store.layer import Layer, RealLayer, U8Layer
from thalweg.store.tasks import Computed, Typed
from thalweg.store.tile import Tile, block, padded, values_of
from thalweg.store.values import RealValues, constant
from thalweg.tree.flow import FlowTree

#: What becomes of a cell's water, before it enters any other zone.
_RETURNS, _GOES_ON, _ENDS = -1, 0, 1


@kernel
def _entering(tile: Tile, out: Real, layer: RealLayer, terrain: U8Layer) -> None:
    """The zone that each cell's own step enters, or NaN."""
    dims = tile.dims
    stride = dims.stride
    zones = padded(tile, layer, False)
    codes = block(tile, terrain, False)
    set_all(out, dims.size, np.nan)
    for cell in range(dims.first, dims.end):
        entered = zones[cell]
        for k in range(8):
            entered = pick(codes[cell] == k, zones[cell + step(k, stride)], entered)
        out[cell] = pick(entered == zones[cell], np.float32(np.nan), entered)


@kernel
def _has_value(tile: Tile, out: U8, given: RealValues) -> None:
    """Mark the cells that are not NaN."""
    values = values_of(tile, given)
    for cell in range(tile.dims.size):
        out[cell] = values[cell] == values[cell]


@kernel
def _others(tile: Tile, out: Real, given: RealValues, layer: RealLayer) -> None:
    """The zones that are entered first, with NaN where that is the cell's own."""
    entered = values_of(tile, given)
    zones = block(tile, layer, False)
    for cell in range(tile.dims.size):
        out[cell] = pick(entered[cell] == zones[cell], np.float32(np.nan), entered[cell])


@kernel
def _fates(tile: Tile, out: Real, given: RealValues, layer: RealLayer) -> None:
    """`_RETURNS`, `_GOES_ON` or `_ENDS`, from the zones that are entered first."""
    entered = values_of(tile, given)
    zones = block(tile, layer, False)
    for cell in range(tile.dims.size):
        fate = pick(entered[cell] == entered[cell], np.float32(_GOES_ON), np.float32(_ENDS))
        out[cell] = pick(entered[cell] == zones[cell], np.float32(_RETURNS), fate)


def check_cycles(tree: FlowTree) -> None:
    """Raise `Cycle` if the directions have one."""
    tree.upstream(constant(tree.work.tiling, 0))


def _forked(name: str, zone: int, first: float, second: float) -> ThalwegError:
    advice = "Zones must be catchments or basins of these very directions"
    if 0 in (zone, first, second):
        advice += "; if 0 means no zone, declare it as no data"
    return ThalwegError(
        f"Zone {zone} of {name} drains to two others, {first:.0f} and {second:.0f}. {advice}"
    )


def successors(
    tree: FlowTree, zones: Zones, layer: Layer, areas: Typed
) -> Iterator[tuple[Array, Array]]:
    """Some zones at a time, with the next one of each, or NaN.

    Warns of zones that send only a part of their water there.
    """
    tiling = layer.tiling
    entering = Computed(tiling, layer.dtype, _entering, layer, tree.codes)
    stops = Computed(tiling, np.bool_, _has_value, entering)
    entered = tree.downstream(entering, stop=stops).typed
    maps = [Computed(tiling, layer.dtype, one, entered, layer) for one in (_others, _fates)]
    parts = summary.summarise(zones, areas, maps)
    leaking = []
    leak_count = 0
    any_returns = False
    with summary.merged(zones, parts[0]) as others, summary.merged(zones, parts[1]) as fates:
        for first, numbers in zones.chunks():
            onward = summary.figures(others.get(first, numbers.size))
            fate = summary.figures(fates.get(first, numbers.size))
            for i in np.flatnonzero(onward["min"] < onward["max"])[:1]:
                raise _forked(zones.name, numbers[i], onward["min"][i], onward["max"][i])
            leaks = ~np.isnan(onward["min"]) & (fate["max"] == _ENDS)
            leaking += numbers[leaks][:1].tolist()
            leak_count += int(leaks.sum())
            any_returns |= bool((fate["min"] == _RETURNS).any())
            yield numbers, onward["min"]
    if any_returns:  # The stops would hide a cycle that leaves a zone and comes back.
        check_cycles(tree)
    if leaking:
        more = f", and of {leak_count - 1} more," * (leak_count > 1)
        tree.work.listener.warning(
            f"Some water of zone {leaking[0]} of {zones.name}{more} never reaches its "
            "next_zone, but the whole zone counts as upstream of that"
        )
