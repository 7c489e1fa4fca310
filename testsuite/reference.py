"""Plain, slow statements of the rules, sharing no code with the library.

Grids are float64 with NaN for NULL. A direction is an index into STEPS.
"""

import heapq
import math
from collections import deque

import numpy as np
from scipy import ndimage

STEPS = [(0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)]
E, SE, S, SW, W, NW, N, NE = range(8)
TIE_ORDER = [NW, N, NE, W, E, SW, S, SE]
FLOOD_ORDER = [E, S, W, N, SE, SW, NW, NE]
EIGHT = np.ones((3, 3), bool)


def around(cell, neighbors=8, order=FLOOD_ORDER):
    """Each (direction, neighbour) of a cell, inside the grid or not."""
    skip = {8: (), 4: (SE, SW, NW, NE), 6: (SW, NW) if cell[0] % 2 else (SE, NE)}
    for k in order:
        if k not in skip[neighbors]:
            yield k, (cell[0] + STEPS[k][0], cell[1] + STEPS[k][1])


def data_cells(z):
    return {(int(r), int(c)): float(z[r, c]) for r, c in np.argwhere(~np.isnan(z))}


def patches(cells, neighbors=8):
    """The connected components of a set of cells."""
    left = set(cells)
    for start in sorted(cells):
        if start in left:
            left.remove(start)
            patch = [start]
            for cell in patch:
                for _, other in around(cell, neighbors):
                    if other in left:
                        left.remove(other)
                        patch.append(other)
            yield patch


def outlets(z, holes="barrier", sinks=None, neighbors=8):
    """The way out of each edge cell, and None for each real sink, row by row."""
    null, _ = ndimage.label(np.pad(np.isnan(z), 1, constant_values=True), EIGHT)

    def null_at(cell):
        return null[cell[0] + 1, cell[1] + 1]

    found = {}
    for patch in patches(data_cells(z), neighbors):
        touched = {null_at(n) for c in patch for _, n in around(c, neighbors)} - {0}
        if holes == "outlet":
            drains = touched
        elif null[0, 0] in touched:
            drains = {null[0, 0]}
        else:  # The hole around the patch is the one north of its first cell.
            drains = {null_at((patch[0][0] - 1, patch[0][1]))}
        for cell in patch:
            ways = [k for k, n in around(cell, neighbors) if null_at(n) in drains]
            if ways:
                found[cell] = ways[0]
    if sinks is not None:
        found |= {cell: None for cell in data_cells(z) if sinks[cell]}
    return dict(sorted(found.items()))


def fill(z, ends, neighbors=8):
    """The lowest surface that drains to `ends`."""
    todo = data_cells(z)
    filled = z.copy()
    heap = sorted((todo.pop(cell), cell) for cell in ends)
    while heap:
        level, cell = heapq.heappop(heap)
        for _, other in around(cell, neighbors):
            if other in todo:
                filled[other] = max(level, todo.pop(other))
                heapq.heappush(heap, (filled[other], other))
    return filled


def distance(k, dx, dy):
    return math.hypot(STEPS[k][0] * dy, STEPS[k][1] * dx)


def contour(k, dx, dy):
    return distance(k, dx, dy) / 4 if k % 2 else (dy / 2 if k in (E, W) else dx / 2)


def _search(starts, flat):
    depth = dict.fromkeys(starts, 1)
    queue = deque(depth)
    while queue:
        cell = queue.popleft()
        for _, other in around(cell):
            if other in flat and other not in depth:
                depth[other] = depth[cell] + 1
                queue.append(other)
    return depth


def route(z, ends, sfd, convergent=False, dx=1.0, dy=1.0):
    """Each cell's receivers, the dominant one first; none for ends and sinks."""
    h = data_cells(z)
    ways = {}
    for cell, height in h.items():
        lower = [(k, n) for k, n in around(cell, 8, TIE_ORDER) if h.get(n, height) < height]
        lower.sort(key=lambda way: -(height - h[way[1]]) / distance(way[0], dx, dy))
        is_sink = cell in ends and ends[cell] is None
        ways[cell] = [] if is_sink else [k for k, _ in lower]
    flat = {cell for cell in h if not ways[cell] and cell not in ends}

    def spills(cell):
        return [k for k, n in around(cell) if h.get(n) == h[cell] and n not in flat]

    near = _search([cell for cell in flat if spills(cell)], flat)
    high = [c for c in flat if any(h.get(n, -math.inf) > h[c] for _, n in around(c))]
    away = _search(high if convergent else [], flat)
    height = {cell: 2 * depth - away.get(cell, 0) for cell, depth in near.items()}
    for cell in near:
        down = [(k, n) for k, n in around(cell) if height.get(n, math.inf) < height[cell]]
        down.sort(key=lambda way: height[way[1]])
        found = spills(cell) or [k for k, _ in down]
        ways[cell] = found[:1] if sfd else sorted(found, key=TIE_ORDER.index)
    return ways


def power2(shape, ways, ends, sfd):
    codes = np.full(shape, -32768)
    for cell, found in ways.items():
        out = [] if ends.get(cell) is None else [ends[cell]]
        codes[cell] = sum(1 << k for k in (found[:1] if sfd else found) or out)
    return codes


def moved(cell, k):
    return cell[0] + STEPS[k][0], cell[1] + STEPS[k][1]


def upstream_first(ways):
    waiting = dict.fromkeys(ways, 0)
    for cell, found in ways.items():
        for k in found:
            waiting[moved(cell, k)] += 1
    order = [cell for cell in ways if not waiting[cell]]
    for cell in order:
        for k in ways[cell]:
            waiting[moved(cell, k)] -= 1
            if not waiting[moved(cell, k)]:
                order.append(moved(cell, k))
    assert len(order) == len(ways), "the directions form a cycle"
    return order


def accumulate(z, ways, own=1.0, cut=math.inf, dx=1.0, dy=1.0):
    """MFD accumulation; D8 with a cut of minus infinity."""
    flow = np.where(np.isnan(z), np.nan, own)
    for cell in upstream_first(ways):
        found = ways[cell][:1] if flow[cell] > cut else ways[cell]
        weights = [
            contour(k, dx, dy) * ((z[cell] - z[moved(cell, k)]) / distance(k, dx, dy) or 1)
            for k in found
        ]
        for k, weight in zip(found, weights, strict=True):
            flow[moved(cell, k)] += flow[cell] * (weight / sum(weights))
    return flow


def ways_of(codes):
    """Receivers from a power2 grid, without those outside the data."""
    cells = {(int(r), int(c)) for r, c in np.argwhere(codes >= 0)}
    return {
        cell: [k for k in range(8) if codes[cell] >> k & 1 and moved(cell, k) in cells]
        for cell in sorted(cells)
    }
