"""How far a pit is from any place where its breach may end, as the crow flies.

Most of the time would go to the few pits whose ends lie near or beyond the limit of length, as
their searches enter each cell again and again. A path that cannot arrive need not be tried.
`may_end` tells whether any end is in reach at all, and `measure_to_ends` gives each cell its
length to the nearest one.

Before: The pit's shore is given as cells of the window.
After: No length is above that of a real path, as each step is the shortest of any row and the
    heights on the way are ignored.
Cost: At most three passes over the box of cells that the pit can reach.
"""

from typing import NamedTuple

from thalweg.earthwork.paths import LONGEST, Window, is_end
from thalweg.native.arrays import set_all
from thalweg.native.kernel import inline, outline
from thalweg.native.primitives import at, wide
from thalweg.native.types import I32, I64, Array

#: Any length that is too long.
TOO_FAR = LONGEST + 1


class Steps(NamedTuple):
    """The shortest steps of any row, of which none is longer than a way round."""

    across: int
    down: int
    slant: int


class Box(NamedTuple):
    """Rows and columns of a window; the last of each belongs to it."""

    top: int
    bottom: int
    left: int
    right: int


@outline
def shortest_steps(window: Window) -> Steps:
    """Those of a window."""
    across = down = slant = 2 * LONGEST
    for row in range(window.size // window.stride):
        steps = at(window.steps, 8 * row)
        across = min(across, steps[0])
        down = min(down, steps[2], steps[6])
        slant = min(slant, steps[1], steps[5])
    slant = min(slant, across + down)
    return Steps(min(across, slant), min(down, slant), slant)


@inline
def _box_around(window: Window, cells: I64, count: int) -> Box:
    top = window.size
    bottom = 0
    left = window.stride
    right = 0
    for i in range(count):
        row, col = cells[i] // window.stride, cells[i] % window.stride
        top = min(top, row)
        bottom = max(bottom, row)
        left = min(left, col)
        right = max(right, col)
    return Box(top, bottom, left, right)


@inline
def _widened(window: Window, box: Box, rows: int, cols: int) -> Box:
    """A larger box, inside the window's frame."""
    bottom, right = window.size // window.stride - 2, window.stride - 2
    return Box(
        max(1, box.top - rows),
        min(bottom, box.bottom + rows),
        max(1, box.left - cols),
        min(right, box.right + cols),
    )


@outline
def may_end(window: Window, shore: I64, count: int, level: float) -> bool:
    """False if no end lies within reach of the box around `count` cells of a pit's shore."""
    across, down, slant = shortest_steps(window)
    pit = _box_around(window, shore, count)
    box = _widened(window, pit, LONGEST // down, 0)
    for row in range(box.top, box.bottom + 1):
        rows = max(0, pit.top - row, row - pit.bottom)
        if rows * slant <= LONGEST:
            cols = rows + (LONGEST - rows * slant) // across
        else:
            cols = (LONGEST - rows * down) // (slant - down)
        span = _widened(window, pit, 0, cols)
        first = row * window.stride
        for cell in range(first + span.left, first + span.right + 1):
            if is_end(window, cell, level):
                return True
    return False


@inline
def sweep(window: Window, box: Box, length: Array) -> None:
    """Lower lengths to those by way of their neighbours: down a box, and back up."""
    across, down, slant = shortest_steps(window)
    for forward in (1, -1):
        for i in range(box.bottom - box.top + 1):
            first = (box.top + i if forward == 1 else box.bottom - i) * window.stride
            for j in range(box.right - box.left + 1):
                cell = first + (box.left + j if forward == 1 else box.right - j)
                above = cell - forward * window.stride
                straight = min(length[cell - forward] + across, length[above] + down)
                turned = min(length[above - 1], length[above + 1]) + slant
                length[cell] = min(wide(length[cell]), straight, turned)


@outline
def measure_to_ends(window: Window, shore: I64, count: int, level: float, length: I32) -> None:
    """Give all cells that a pit's paths can touch their length to an end, or `TOO_FAR`."""
    across, down, _ = shortest_steps(window)
    box = _widened(
        window, _box_around(window, shore, count), LONGEST // down, LONGEST // across
    )
    for row in range(box.top - 1, box.bottom + 2):
        first = row * window.stride
        set_all(at(length, first + box.left - 1), box.right - box.left + 3, TOO_FAR)
        for cell in range(first + box.left, first + box.right + 1):
            if box.top <= row <= box.bottom and is_end(window, cell, level):
                length[cell] = 0
    sweep(window, box, length)
