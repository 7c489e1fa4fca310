"""The pseudocode of the ordered floods, transcribed for any graph.

`z` maps each cell to its height, `edges` lists the outlets in the order to queue them,
and `neighbours(cell)` gives the order of visits.
"""

import heapq
import itertools
import math
from collections import defaultdict, deque

import numpy as np

import reference as ref


class Open:
    """A priority queue in which equal priorities leave first in, first out."""

    def __init__(self, z, edges):
        self.heap, self.count = [], itertools.count()
        for cell in edges:
            self.push(cell, z[cell])

    def push(self, cell, priority):
        heapq.heappush(self.heap, (priority, next(self.count), cell))

    def pop(self):
        return heapq.heappop(self.heap)[2]

    def __bool__(self):
        return bool(self.heap)


def original(z, edges, neighbours):
    """Algorithm 1."""
    dem, queue, closed = dict(z), Open(z, edges), set(edges)
    while queue:
        c = queue.pop()
        for n in neighbours(c):
            if n not in closed:
                dem[n] = max(dem[n], dem[c])
                closed.add(n)
                queue.push(n, dem[n])
    return dem


def improved(z, edges, neighbours):
    """Algorithm 2."""
    dem, queue, pit, closed = dict(z), Open(z, edges), deque(), set(edges)
    while queue or pit:
        c = pit.popleft() if pit else queue.pop()
        for n in neighbours(c):
            if n not in closed:
                closed.add(n)
                if dem[n] <= dem[c]:
                    dem[n] = dem[c]
                    pit.append(n)
                else:
                    queue.push(n, dem[n])
    return dem


def epsilon(z, edges, neighbours):
    """Algorithm 3, and the number of its warnings."""
    dem, queue, pit, closed = dict(z), Open(z, edges), deque(), set(edges)
    pit_top, warnings = None, 0
    while queue or pit:
        if queue and pit and queue.heap[0][0] == dem[pit[0]]:
            c, pit_top = queue.pop(), None
        elif pit:
            c = pit.popleft()
            if pit_top is None:
                pit_top = dem[c]
        else:
            c, pit_top = queue.pop(), None
        for n in neighbours(c):
            if n not in closed:
                closed.add(n)
                if dem[n] <= math.nextafter(dem[c], math.inf):
                    warnings += pit_top is not None and pit_top < dem[n]
                    dem[n] = math.nextafter(dem[c], math.inf)
                    pit.append(n)
                else:
                    queue.push(n, dem[n])
    return dem, warnings


def flow_dirs(z, edges, neighbours):
    """Algorithm 4: each cell's receiver, or None."""
    queue, receiver = Open(z, edges), dict.fromkeys(edges)
    while queue:
        c = queue.pop()
        for n in neighbours(c):
            if n not in receiver:
                receiver[n] = c
                queue.push(n, z[n])
    return receiver


def breach(z, receiver):
    dem = dict(z)
    for cell in z:
        while receiver.get(cell) is not None and dem[receiver[cell]] > dem[cell]:
            dem[receiver[cell]] = dem[cell]
            cell = receiver[cell]
    return dem


def labels(z, edges, neighbours):
    """Algorithm 5."""
    queue, pit, found, label = Open(z, edges), deque(), dict.fromkeys(edges, "queued"), 1
    while queue or pit:
        c, height = pit.popleft() if pit else (c := queue.pop(), z[c])
        if found[c] == "queued":
            found[c] = label
            label += 1
        for n in neighbours(c):
            if n not in found:
                found[n] = found[c]
                if z[n] <= height:
                    pit.append((n, height))
                else:
                    queue.push(n, z[n])
    return found


def rwflood(z, edges, neighbours):
    """RWFlood, with a queue for each height: the heights, and each cell's receiver."""
    dem, receiver, queues = dict(z), dict.fromkeys(edges), defaultdict(deque)
    for c in edges:
        queues[dem[c]].append(c)
    for level in sorted(set(z.values())):
        while queues[level]:
            c = queues[level].popleft()
            for d in neighbours(c):
                if d not in receiver:
                    receiver[d] = c
                    if dem[d] < level:
                        dem[d] = level
                    queues[dem[d]].append(d)
    return dem, receiver


def graph_of(z, ends, neighbors=8):
    """A grid as the three arguments of a flood."""
    cells = ref.data_cells(z)
    return cells, list(ends), lambda c: [n for _, n in ref.around(c, neighbors) if n in cells]


def grid_of(values, shape):
    grid = np.full(shape, np.nan)
    for cell, value in values.items():
        grid[cell] = value
    return grid


def ways_of(receiver):
    return {
        c: [] if r is None else [ref.STEPS.index((r[0] - c[0], r[1] - c[1]))]
        for c, r in receiver.items()
    }
