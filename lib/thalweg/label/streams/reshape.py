"""Dropping short links, cutting long ones, and ending links at chosen cells.

Each of these changes only which cells are streams, or at which cells a link must start, and
then finds all links again. So the links are numbered anew.
"""

import functools

import numpy as np

from thalweg.grid.d8 import COL_STEP, OUT, ROW_STEP
from thalweg.grid.geometry import Geometry
from thalweg.label.places import mark, sample
from thalweg.label.streams.network import Painted, network, paint
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Values
from thalweg.store.values import constant
from thalweg.tree.flow import FlowTree
from thalweg.tree.links import Links, find_links
from thalweg.tree.steps import Steps, step_lengths


def _measured(work: Work, links: Links, steps: Steps) -> Painted:
    with network(work, links, steps, {}) as table:
        return paint(work, links, table, ("strahler", "length"))


def _long_enough(measured: Painted, least: float, tile: int) -> Array:
    cells, link = measured(tile)
    return measured.links.marked(cells[(link["strahler"] > 1) | (link["length"] >= least)])


def pruned(tree: FlowTree, links: Links, steps: Steps, least: float) -> Links:
    """The links that are left without the first-order ones shorter than `least`."""
    with tree.work.phase("links", "Dropping short links..."):
        measured = _measured(tree.work, links, steps)
        return find_links(tree, functools.partial(_long_enough, measured, least))


def _cuts(
    measured: Painted, along: Values, behind: Values, ahead: Values, most: float, tile: int
) -> Array:
    """The cells that are nearest to where equal parts would meet, and where links start now."""
    cells, link = measured(tile)
    following = measured.links.cells(tile)[2]
    at, back, on = (values(tile).take(cells) for values in (along, behind, ahead))
    length = link["length"]
    per_metre = np.ceil(length / most) / np.where(length > 0, length, 1)
    crosses = np.floor((at + on / 2) * per_metre) != np.floor((at - back / 2) * per_metre)
    new_starts = cells[crosses & (following != 0)]
    return measured.links.marked(np.r_[new_starts, measured.links.starts(tile)[0]])


def split(tree: FlowTree, links: Links, steps: Steps, geometry: Geometry, most: float) -> Links:
    """The links, with those longer than `most` cut into the fewest nearly equal parts."""
    work = tree.work
    behind = step_lengths(links.back, geometry)
    with work.phase("links", "Cutting long links..."):
        measured = _measured(work, links, steps)
        along = FlowTree(work, links.back).downstream(constant(work.tiling, 0), along=behind)
        cuts = functools.partial(_cuts, measured, along, behind, steps, most)
        return find_links(tree, links.streams, cuts)


def ended_at(tree: FlowTree, links: Links, cells: Array) -> tuple[Links, Array]:
    """The links, with one that ends in each of some rows and columns; and which are on none."""
    work = tree.work
    with work.phase("links", "Cutting links at points..."):
        is_off = sample(work, links.streams, cells) == 0
        codes = sample(work, tree.codes.get, cells).astype(np.int64)
        goes_on = ~is_off & (codes < OUT)
        steps = np.column_stack([ROW_STEP, COL_STEP])[codes[goes_on]]
        below = mark(work, cells[goes_on] + steps)
        return find_links(tree, links.streams, below.get), is_off
