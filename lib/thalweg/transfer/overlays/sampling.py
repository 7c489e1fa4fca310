"""Another grid's values at the centres of the terrain's cells.

The windows that the cells fall in are read once, and wait in the store as small *chips*. A
kernel then follows a tile's keys from chip to chip.

Before: `placing` has given each cell its key.
After: each cell has the value of the cell that holds its centre, or NaN.
Cost: each stored block that is needed is decoded once. The chips take room for all cells of the
    windows, which is more than the terrain has if the other grid is finer.
"""

import functools
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from thalweg.native.kernel import KernelStopped, inline, kernel
from thalweg.native.primitives import exists, wide
from thalweg.native.sort import last_not_above
from thalweg.native.types import F64, I64, Array, Real
from thalweg.schedule.work import Work
from thalweg.store.layer import Notes, as_is
from thalweg.store.recut import Area, Cuts, Window, crossed
from thalweg.store.tasks import Computed, Typed
from thalweg.store.tile import Tile, find, let_go, values_of
from thalweg.store.values import F64Values, typed
from thalweg.transfer.overlays.alignment import SIDE_BITS
from thalweg.transfer.overlays.overlay import Overlay
from thalweg.transfer.overlays.placing import Placed, place
from thalweg.transfer.source import Source, load_elevation

#: The longest side of a chip.
CHIP = 256
_COLUMN_BITS = 2**SIDE_BITS - 1


class _Chips(NamedTuple):
    """Chips, numbered row by row between their edges, of which there are so many."""

    cells: Annotated[Notes, ("f4", "f8"), as_is]
    rows: I64
    cols: I64
    row_edges: int
    col_edges: int


@inline
def _copy_from(chip: Real, area: Area, keys: F64, first: int, end: int, out: Real) -> int:
    """Fill cells from `first` on while their keys are in a chip, and return the next."""
    for cell in range(first, end):
        if keys[cell] == keys[cell]:
            key = wide(keys[cell])
            row = (key >> SIDE_BITS) - area.top
            col = (key & _COLUMN_BITS) - area.left
            if (row | col | (area.rows - 1 - row) | (area.cols - 1 - col)) < 0:
                return cell
            out[cell] = chip[row * area.cols + col]
        else:
            out[cell] = np.nan
    return end


@kernel
def _sample(tile: Tile, out: Real, given: F64Values, chips: _Chips) -> None:
    """Look each key up."""
    keys = values_of(tile, given)
    size = tile.dims.size
    cell = _copy_from(out, Area(0, 0, 0, 0), keys, 0, size, out)
    while cell < size:
        key = wide(keys[cell])
        i = last_not_above(chips.rows, chips.row_edges, key >> SIDE_BITS)
        j = last_not_above(chips.cols, chips.col_edges, key & _COLUMN_BITS)
        top, left = chips.rows[i], chips.cols[j]
        area = Area(top, left, chips.rows[i + 1] - top, chips.cols[j + 1] - left)
        chip = find(tile, chips.cells, i * (chips.col_edges - 1) + j, False)
        if not exists(chip):
            raise KernelStopped  # No box holds this key.
        cell = _copy_from(chip, area, keys, cell, size, out)
        let_go(tile, chip)


def _edges(panels: Sequence[int], first: int, end: int) -> list[int]:
    """Along one axis, from `first` to `end`: edges at most `CHIP` apart, and the panels'."""
    inner = (edge for edge in (*panels, *range(0, end, CHIP)) if first < edge < end)
    return sorted({first, *inner, end})


def _span(chips: Sequence[int], panel: slice, starts: Array, stops: Array) -> slice:
    """Along one axis: the whole chips of a panel from the least start to the greatest stop."""
    own = crossed(chips, max(starts.min(), panel.start), min(stops.max(), panel.stop))
    return slice(chips[own.start], chips[own.stop])


def _plan(panels: Cuts, boxes: Array) -> tuple[Cuts, list[Window]]:
    """Chips that cover some boxes; and in each panel that those reach, the window to read."""
    if not boxes.size:
        return Cuts([0], [0]), []
    top, left = boxes[:, :2].min(axis=0).tolist()
    bottom, right = boxes[:, 2:].max(axis=0).tolist()
    chips = Cuts(_edges(panels.rows, top, bottom), _edges(panels.cols, left, right))
    reached = dict[int, list[int]]()
    for number, box in enumerate(boxes.tolist()):
        for panel in panels.within((slice(*box[::2]), slice(*box[1::2]))):
            reached.setdefault(panel, []).append(number)
    windows = []
    for panel, numbers in sorted(reached.items()):
        rows, cols = panels.window(panel)
        tops, lefts, bottoms, rights = boxes[numbers].T
        windows.append(
            (_span(chips.rows, rows, tops, bottoms), _span(chips.cols, cols, lefts, rights))
        )
    return chips, windows


def _load(overlay: Overlay, chips: Cuts, kept: Notes, step: int, window: Window) -> set[str]:
    """Keep a window as chips, and return any warnings."""
    values, warnings = overlay.cleaned(window, range(step, step + 1))
    whole = Area.of(window)
    for number in chips.within(window):
        chip = Area.of(chips.window(number))
        cells = values[chip.top - whole.top :, chip.left - whole.left :]
        kept.put(number, np.ascontiguousarray(cells[: chip.rows, : chip.cols]))
    return warnings


def sampled_step(work: Work, overlay: Overlay, placed: Placed, step: int) -> Typed:
    """One step of an overlay as floats on the terrain's grid, read now."""
    cuts, windows = _plan(overlay.panels, placed.boxes)
    kept = work.notes(overlay.dtype)
    overlay.load_all(work, functools.partial(_load, overlay, cuts, kept, step), windows)
    edges = np.array(cuts.rows), np.array(cuts.cols), len(cuts.rows), len(cuts.cols)
    return Computed(work.tiling, overlay.dtype, _sample, placed.keys, _Chips(kept, *edges))


def sampled(work: Work, given: Overlay | Source, tiles: Sequence[int]) -> Typed:
    """A map as floats on the terrain's grid, read now. Only some `tiles` need have values."""
    if isinstance(given, Overlay) and given.source and given.alignment.is_same_grid:
        given = given.source
    if not isinstance(given, Overlay):
        return typed(work.tiling, load_elevation(work, given).layer.get)
    with work.phase("read", f"Reading {given.name}..."):
        return sampled_step(work, given, place(work, given.alignment, tiles), 0)
