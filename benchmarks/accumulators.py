"""The five linear-time accumulations that Zhou, Wei and Fu (2019) compare.

Each takes flattened directions with a border of NULL: 0 to 7 index `steps`, 8 ends a
path, and 255 is NULL. All use one thread on the whole grid.
"""

import numba
import numpy as np

from thalweg.native.types import Array


@numba.njit
def _donor_counts(ways: Array, steps: Array) -> Array:
    counts = np.zeros(ways.size, np.uint8)
    for cell in range(ways.size):
        if ways[cell] < 8:
            counts[cell + steps[ways[cell]]] += 1
    return counts


@numba.njit
def zhou(ways: Array, steps: Array) -> Array:
    """Trace from each source to the first confluence that still waits."""
    counts, flow = _donor_counts(ways, steps), np.ones(ways.size)
    for source in range(ways.size):
        cell = source
        while counts[cell] == 0 and ways[cell] < 8:
            counts[cell] = 255
            below = cell + steps[ways[cell]]
            flow[below] += flow[cell]
            counts[below] -= 1
            cell = below
    return flow


@numba.njit
def wang(ways: Array, steps: Array) -> Array:
    """A queue of the cells whose donors are done."""
    counts, flow = _donor_counts(ways, steps), np.ones(ways.size)
    queue, head, tail = np.empty(ways.size, np.int32), 0, 0
    for cell in range(ways.size):
        if counts[cell] == 0:
            queue[tail], tail = cell, tail + 1
    while head < tail:
        cell, head = queue[head], head + 1
        if ways[cell] < 8:
            below = cell + steps[ways[cell]]
            flow[below] += flow[cell]
            counts[below] -= 1
            if counts[below] == 0:
                queue[tail], tail = below, tail + 1
    return flow


@numba.njit
def jiang(ways: Array, steps: Array) -> Array:
    """A stack, with the counts kept in the result as negative numbers."""
    flow = np.full(ways.size, -1.0)
    for cell in range(ways.size):
        if ways[cell] < 8:
            flow[cell + steps[ways[cell]]] -= 1
    stack, top = np.empty(ways.size, np.int32), 0
    for cell in range(ways.size):
        if flow[cell] == -1 and ways[cell] <= 8:
            stack[top], top = cell, top + 1
    while top:
        cell, top = stack[top - 1], top - 1
        flow[cell] = 1
        for k in range(8):
            if ways[cell + steps[k]] == k ^ 4:
                flow[cell] += flow[cell + steps[k]]
        if ways[cell] < 8:
            below = cell + steps[ways[cell]]
            flow[below] += 1
            if flow[below] == -1:
                stack[top], top = below, top + 1
    return flow


@numba.njit
def basin_tree(ways: Array, steps: Array) -> Array:
    """List each basin from its outlet, then add up the list backwards."""
    flow, tree = np.ones(ways.size), np.empty(ways.size, np.int32)
    for outlet in range(ways.size):
        if ways[outlet] == 8:
            tree[0], head, tail = outlet, 0, 1
            while head < tail:
                cell, head = tree[head], head + 1
                for k in range(8):
                    if ways[cell + steps[k]] == k ^ 4:
                        tree[tail], tail = cell + steps[k], tail + 1
            for i in range(tail - 1, 0, -1):
                flow[tree[i] + steps[ways[tree[i]]]] += flow[tree[i]]
    return flow


@numba.njit
def depth_first(ways: Array, steps: Array) -> Array:
    """The recursive algorithm, on a stack of its own."""
    flow = np.ones(ways.size)
    cells, turns = np.empty(ways.size, np.int32), np.empty(ways.size, np.int8)
    for outlet in range(ways.size):
        if ways[outlet] == 8:
            cell, k, top = outlet, 0, 0
            while k < 8 or top:
                if k == 8:
                    top -= 1
                    flow[cells[top]] += flow[cell]
                    cell, k = cells[top], turns[top] + 1
                elif ways[cell + steps[k]] == k ^ 4:
                    cells[top], turns[top], top = cell, k, top + 1
                    cell, k = cell + steps[k], 0
                else:
                    k += 1
    return flow
