"""Joining a user's lines into a network, and taking that apart into paths to burn.

A *node* is a cell in which some line ends; a *piece* is the part of a line from one node to the
next. Water leaves at *mouths*: loose ends that are lower than the stretch that leads to them. A
flood from the mouths gives every node its way down. The highest head then takes its whole way
as a path, and each further head its way as far as an earlier path. What is left over, such as a
braid or a second mouth, comes last.

Before: The nodes have heights, and nodes and pieces are numbered by their places.
After: Every piece is on a path, and each path comes after those that it joins. All ties are
    broken by place, so neither the order of the lines nor their direction matters.
Cost: Sorts and a heap over the nodes and pieces, in plain Python. No cell is read.
"""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from thalweg.native.types import Array


class Pieces(NamedTuple):
    """For each piece, in an order that only their cells decide."""

    #: Its two nodes, which are numbered row by row.
    first: Array
    last: Array
    #: The number of its cells, the sum of their heights, and the highest.
    size: Array
    total: Array
    top: Array


class Path(NamedTuple):
    """Pieces that follow each other."""

    #: Each piece's number, or `~number` if it is taken from its last node to its first.
    steps: list[int]
    #: Whether its first node, and its last, lie on an earlier path.
    joins: tuple[bool, bool]
    #: It can be burned once all paths of lower generations have been.
    generation: int


def merge_neighbours(cells: Array, is_loose: Array, lines: Array, cols: int) -> Array:
    """Each node's new number, where the loose ends of two lines in adjacent cells are one node.

    `cells` are the nodes' positions, in order, and `lines` has one line that ends in each.
    """
    numbers = np.arange(cells.size)
    loose = np.flatnonzero(is_loose)

    def root(node: int) -> int:
        while numbers[node] != node:
            node = numbers[node]
        return node

    for down, across in ((0, 1), (1, -1), (1, 0), (1, 1)):
        beside = cells[loose] + down * cols + across
        others = np.searchsorted(cells, beside).clip(max=cells.size - 1)
        meet = (cells[others] == beside) & is_loose[others] & (lines[others] != lines[loose])
        meet &= beside % cols == cells[loose] % cols + across
        for pair in zip(loose[meet].tolist(), others[meet].tolist(), strict=True):
            low, high = sorted(map(root, pair))
            numbers[high] = low
    while (numbers != numbers[numbers]).any():
        numbers = numbers[numbers]
    return numbers


class Network:
    """Pieces between nodes of known `heights`."""

    def __init__(self, pieces: Pieces, heights: Array) -> None:
        self._heights: list[float] = heights.tolist()
        self._size, self._total, self._top = (column.tolist() for column in pieces[2:])
        self._first = pieces.first.tolist()
        self._last = pieces.last.tolist()
        #: The steps that leave each node.
        self._steps: list[list[int]] = [[] for _ in self._heights]
        for piece, (first, last) in enumerate(zip(self._first, self._last, strict=True)):
            self._steps[first].append(piece)
            self._steps[last].append(~piece)
        #: For each node, its step towards a mouth or None; and that mouth.
        self._down: dict[int, int | None] = {}
        self._mouth: dict[int, int] = {}
        #: For each node on a path, that path's generation.
        self._taken: dict[int, int] = {}

    def _end(self, step: int) -> int:
        """The node that a step leads to."""
        return self._last[step] if step >= 0 else self._first[~step]

    def _is_mouth(self, node: int) -> bool:
        """Whether a loose end is below the mean of its stretch, up to a junction."""
        [step] = self._steps[node]
        total = 0.0
        size = 0
        while True:
            piece = max(step, ~step)
            total += self._total[piece]
            size += self._size[piece]
            onward = self._steps[self._end(step)]
            if len(onward) != 2:
                return self._heights[node] * size < total
            step = onward[onward[0] == ~step]

    def _flood(self, mouths: list[int]) -> None:
        """Give each node that they reach the way to one of them that climbs least high."""
        waiting: list[tuple[float, int, int, int, int | None]]
        waiting = [(self._heights[node], 0, node, node, None) for node in mouths]
        heapq.heapify(waiting)
        while waiting:
            level, length, node, mouth, down = heapq.heappop(waiting)
            if node in self._down:
                continue
            self._down[node] = down
            self._mouth[node] = mouth
            for step in self._steps[node]:
                piece = max(step, ~step)
                other = self._end(step)
                if other not in self._down and other not in self._mouth:
                    cost = max(level, self._top[piece]), length + self._size[piece]
                    heapq.heappush(waiting, (*cost, other, mouth, ~step))

    def _way_down(self, node: int) -> list[int]:
        """The steps to a mouth, or to an earlier path."""
        steps = []
        while node not in self._taken and (step := self._down[node]) is not None:
            steps.append(step)
            node = self._end(step)
        return steps

    def _take(self, steps: list[int]) -> Path:
        nodes = [self._end(~steps[0]), *map(self._end, steps)]
        if nodes[0] > nodes[-1]:
            nodes = nodes[::-1]
            steps = [~step for step in reversed(steps)]
        first, last = (self._taken.get(node, -1) for node in (nodes[0], nodes[-1]))
        for node in nodes:
            self._taken.setdefault(node, max(first, last) + 1)
        is_ring = nodes[0] == nodes[-1]
        return Path(steps, (first >= 0 or is_ring, last >= 0 or is_ring), max(first, last) + 1)

    def _lateness(self, piece: int) -> tuple[float, int]:
        """Of the pieces on no way down, those between the lowest mouths come first."""
        nodes = self._first[piece], self._last[piece]
        return max(self._heights[self._mouth[node]] for node in nodes), piece

    def _through(self, piece: int) -> Iterator[Path]:
        """A piece that is on no way down, with the ways down from both its ends."""
        ends = self._first[piece], self._last[piece]
        before, after = map(self._way_down, ends)
        passed = {ends[0], *map(self._end, before)}
        if any(n in passed and n not in self._taken for n in (ends[1], *map(self._end, after))):
            # The two ways meet, so it is in a ring. Each is a path, and so is the piece.
            for end in ends if len(before) >= len(after) else ends[::-1]:
                if steps := self._way_down(end):
                    yield self._take(steps)
            before = after = []
        yield self._take([*(~step for step in reversed(before)), piece, *after])

    def paths(self) -> Iterator[Path]:
        """Paths that have every piece, each after those that it joins."""
        nodes = sorted(range(len(self._heights)), key=self._heights.__getitem__)
        loose = [node for node in nodes if len(self._steps[node]) == 1]
        self._mouth = {node: node for node in loose if self._is_mouth(node)}
        self._flood(list(self._mouth))
        for node in (*loose, *nodes):  # A network with no mouth drains at its lowest end.
            if node not in self._down:
                self._flood([node])
        for head in reversed(loose):
            if steps := self._way_down(head):
                yield self._take(steps)
        on_a_way_down = {max(step, ~step) for step in self._down.values() if step is not None}
        for piece in sorted(set(range(len(self._first))) - on_a_way_down, key=self._lateness):
            yield from self._through(piece)
