"""Solving the forest of rim cells in levels.

A group of tiles is summarised as a tile is: each cell of its own rim leads either out of the
group, or to the cell where its path does. Going up, tasks reduce groups to those nodes. What is
left is solved in paged memory. Going down, tasks solve each group again, with what flows in.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from thalweg.errors import cycle_at
from thalweg.grid.block import first_places, rim_length, rim_places, rim_positions
from thalweg.grid.nesting import Groups, Slotting, levels_of, slot_of
from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import kernel
from thalweg.native.types import I64, Array
from thalweg.schedule.work import Work
from thalweg.store.cursor import Cursor, look, over
from thalweg.store.layer import I64Notes, Notes
from thalweg.store.paged import copy_words
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, find, keep, length, new_array
from thalweg.tree.forest import Forest, copy_up, pointer, target_of

#: The copies of a group's nodes that a task holds.
_COPIES = 3


class Question(Protocol):
    """What is asked of the forest. The answer is the `count` words after a node's first."""

    @property
    def width(self) -> int:
        """The words in a node."""

    @property
    def count(self) -> int:
        """The words in an answer."""

    @property
    def length_word(self) -> int | None:
        """The word that has the length to the next node, if one does."""

    def keeping_nodes(self, nodes: Notes) -> Task[None]:
        """A task that keeps a node for each place on a tile's rim."""

    def blank(self) -> Array:
        """A node that adds nothing."""

    def solve(self, forest: Forest) -> int:
        """Leave each node's answer in it; return a node on a cycle, or -1."""

    def reduced(self, group: "Group") -> Array:
        """The nodes of a group's own rim, but for their first words."""

    def resume(self, group: "Group", answers: Array) -> None:
        """Solve a group, given the answers on its own rim."""


@functools.lru_cache(maxsize=4)
def outer_rim(groups: Groups) -> tuple[Array, Array]:
    """For each place on a group's rim its node; and for each node that place, or -1."""
    h, w, coarse = groups.fine.height, groups.fine.width, groups.coarse
    rows, cols = rim_positions(coarse.height, coarse.width)
    (band, row), (place, col) = np.divmod(rows, h), np.divmod(cols, w)
    nodes = (band * groups.across + place) * rim_length(h, w) + rim_places(row, col, h, w)
    places = np.full(groups.slots * rim_length(h, w), -1)
    places[nodes] = first_places(coarse.height, coarse.width)
    return nodes, places


class _Shape(NamedTuple):
    #: The places on a tile's rim and on a group's, and the tiles and the groups in a band.
    rim: int
    outer_rim: int
    tiles: int
    groups: int
    #: The size of a group in tiles, and this one's first band and place.
    down: int
    across: int
    top: int
    left: int


@kernel
def _localise(shape: _Shape, places: I64, width: int, words: I64, exits: I64) -> None:
    """Number targets within the group. One outside is cut off, and named in `exits`."""
    for node in range(shape.down * shape.across * shape.rim):
        target, exits[node] = target_of(words[width * node]), -1
        if target >= 0:
            tile = target // shape.rim
            band, place = tile // shape.tiles - shape.top, tile % shape.tiles - shape.left
            if 0 <= band < shape.down and 0 <= place < shape.across:
                target += (band * shape.across + place - tile) * shape.rim
            else:
                band, place = band + shape.top, place + shape.left
                slot = band % shape.down * shape.across + place % shape.across
                group = band // shape.down * shape.groups + place // shape.across
                exits[node] = (
                    group * shape.outer_rim + places[target + (slot - tile) * shape.rim]
                )
                target = -1
            words[width * node] = pointer(target)


@kernel
def _load_nodes(
    tile: Tile, notes: I64Notes, last: int, slotting: Slotting, nodes: Cursor
) -> None:
    """Copy a tile's nodes to its slot in a forest."""
    found = find(tile, notes, tile.number, last != 0)
    copy_words(nodes, slot_of(slotting, tile.number) * length(found), found, length(found), 1)


@kernel
def _keep_answers(
    tile: Tile,
    nodes: Forest,
    slotting: Slotting,
    firsts: I64,
    rim: int,
    count: int,
    answers: I64Notes,
) -> None:
    """Keep `count` words of each of a tile's nodes. Both places of a corner get its first's."""
    found, start = new_array(tile, rim * count, np.int64), rim * slot_of(slotting, tile.number)
    for place in range(rim):
        node = look(nodes.cursor, nodes.width * (start + firsts[place]))
        for word in range(count):
            found[count * place + word] = node[1 + word]
    keep(tile, answers, tile.number, found, rim * count)


def _answering(
    question: Question,
    tiling: Tiling,
    nodes: Forest,
    slotting: Slotting,
    answers: Notes,
    own: Tiling,
) -> Task[None]:
    firsts = first_places(own.height, own.width)
    return Task(
        tiling, _keep_answers, nodes, slotting, firsts, firsts.size, question.count, answers
    )


def _cycle(tiling: Tiling, tile: int, place: int) -> Exception:
    (top, left), (rows, cols) = tiling.origin(tile), rim_positions(tiling.height, tiling.width)
    return cycle_at(top + int(rows[place]), left + int(cols[place]))


class Group:
    """The nodes of a group's tiles. Some are on its own `rim`, and some of those `leave`."""

    def __init__(self, level: "_Level", number: int, last: bool) -> None:
        question, groups = level.question, level.groups
        fine, coarse, (self.rim, self._places) = groups.fine, groups.coarse, outer_rim(groups)
        self._question, self._groups, self._number = question, groups, number
        self._size, count = rim_length(fine.height, fine.width), self._places.size
        self.tiles, self.slotting = groups.tiles_in(number), groups.slotting(number)
        self.nodes, self._exits = (
            np.empty((count, question.width), np.int64),
            np.empty(count, np.int64),
        )
        if len(self.tiles) < groups.slots:
            self.nodes[:] = question.blank()
        self.forest = Forest(over(self.nodes.reshape(-1)), *self.nodes.shape)
        Task(
            level.tiling, _load_nodes, level.nodes, last, self.slotting, self.forest.cursor
        ).each(self.tiles)
        sizes = (
            self._size,
            self.rim.size,
            fine.across,
            coarse.across,
            groups.down,
            groups.across,
        )
        shape = _Shape(*sizes, *groups.corner(number))
        _localise(shape, self._places, question.width, self.nodes, self._exits)
        self.leave = self._exits[self.rim] >= 0

    def is_exit(self, nodes: Array) -> Array:
        """Which of some nodes lead out of the group."""
        return self._exits[nodes] >= 0

    def _check(self, stuck: int) -> None:
        if stuck >= 0:
            slot, place = divmod(stuck, self._size)
            raise _cycle(self._groups.fine, self.slotting.tile_at(slot), place)

    def solve(self) -> None:
        """Leave each node's answer in it, as far as this group knows."""
        self._check(self._question.solve(self.forest))

    @functools.cached_property
    def ends(self) -> tuple[Array, Array]:
        """For the rim: the last node of each path in the group, and the length to there."""
        paths, word = np.zeros((len(self.nodes), 4), np.int64), self._question.length_word
        paths[:, 0], paths[:, 1] = self.nodes[:, 0], np.arange(len(paths))
        if word is not None:
            paths[:, 2] = self.nodes[:, word] * (self.nodes[:, 0] != 0)
        self._check(copy_up(Forest(over(paths.reshape(-1)), *paths.shape), 2, True))
        return paths[self.rim, 1], paths[self.rim, 2].view(np.float64)

    def summary(self) -> Array:
        """The group as a tile of the coarser tiling."""
        coarse, last = self._groups.coarse, self.ends[0]
        inner = np.where(
            self.is_exit(last), self._number * self.rim.size + self._places[last], -1
        )
        nodes = self._question.reduced(self)
        nodes[:, 0] = pointer(np.where(self.leave, self._exits[self.rim], inner))
        nodes[first_places(coarse.height, coarse.width) != np.arange(len(nodes))] = (
            self._question.blank()
        )
        return nodes


@dataclass(frozen=True)
class _Level:
    question: Question
    #: The run's own tiling, on which all tasks run.
    tiling: Tiling
    groups: Groups
    #: The nodes and the answers of the tiles, and those of the groups.
    nodes: Notes
    answers: Notes
    summaries: Notes
    known: Notes

    def up(self, number: int) -> None:
        group = Group(self, number, last=False)
        self.summaries.put(number, group.summary().ravel())

    def down(self, number: int) -> None:
        group = Group(self, number, last=True)
        self.question.resume(
            group, self.known.get(number, last=True).reshape(group.rim.size, -1)
        )
        keeping = _answering(
            self.question,
            self.tiling,
            group.forest,
            group.slotting,
            self.answers,
            self.groups.fine,
        )
        keeping.each(group.tiles)

    def run(self, work: Work, step: Callable[[int], None]) -> None:
        """Take a step in every group."""
        size = 8 * _COPIES * max(4, self.question.width) * outer_rim(self.groups)[1].size
        work.each_large(step, self.groups.coarse.tiles, size, counts=False)


def _solve_whole(
    work: Work, question: Question, tiling: Tiling, nodes: Notes, answers: Notes
) -> None:
    rim = rim_length(tiling.height, tiling.width)
    words = question.width * rim
    with work.paged(words * len(tiling.tiles), 0.5) as memory:
        forest = Forest(memory.cursor, rim * len(tiling.tiles), question.width)
        slotting = Slotting(tiling.across, 0, 0, tiling.across)
        work.call(
            Task(work.tiling, _load_nodes, nodes, True, slotting, memory.cursor).each,
            tiling.tiles,
        )
        if (stuck := work.call(question.solve, forest)) >= 0:
            raise _cycle(tiling, *divmod(stuck, rim))
        work.call(
            _answering(question, work.tiling, forest, slotting, answers, tiling).each,
            tiling.tiles,
        )


def answer(work: Work, question: Question, answers: Notes) -> None:
    """Keep the answers on each tile's rim. This takes one pass of progress."""
    tiling, nodes, levels = work.tiling, work.notes(np.int64), []
    work.each_tile(question.keeping_nodes(nodes))
    for groups in levels_of(tiling):
        above = work.notes(np.int64), work.notes(np.int64)
        levels.append(_Level(question, work.tiling, groups, nodes, answers, *above))
        levels[-1].run(work, levels[-1].up)
        tiling, nodes, answers = groups.coarse, levels[-1].summaries, levels[-1].known
    _solve_whole(work, question, tiling, nodes, answers)
    nodes.drop()
    for level in reversed(levels):
        level.run(work, level.down)
        level.nodes.drop()
        level.known.drop()
