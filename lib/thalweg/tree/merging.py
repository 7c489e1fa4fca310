"""Solving the forest of rim cells in levels.

Going up, tasks reduce `groups` of tiles to the nodes of their own rims. What is left is solved
in paged memory. Going down, tasks solve each group again, with what is then known of its rim.

Before: each tile can give a node for each place on its rim, which points at the next node on
    its path.
After: each tile has the answers on its rim; or `Cycle` names a cell on one.
Cost: linear in the nodes. A large region leaves an eighth of them or less to one thread.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from thalweg.errors import cycle_at
from thalweg.grid.block import first_places, rim_positions
from thalweg.grid.nesting import Groups, border_of, levels_of, tile_in
from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import kernel
from thalweg.native.primitives import exists
from thalweg.schedule.work import Work
from thalweg.store.cursor import Cursor
from thalweg.store.layer import I64Notes, Notes
from thalweg.store.paged import copy_words
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, find, length, new_array
from thalweg.tree.forest import Forest, Question, solve
from thalweg.tree.groups import (
    END_WORDS,
    Answers,
    Level,
    blank_nodes,
    keep_answers,
    reduce_group,
    resume_group,
)


@kernel
def _load_nodes(
    tile: Tile, question: Question, rim: int, notes: I64Notes, nodes: Cursor
) -> None:
    """Move the nodes on a tile's `rim` to their place in a forest."""
    own = find(tile, notes, tile.number, True)
    if not exists(own):
        own = blank_nodes(question, new_array(tile, rim * question.width, np.int64), rim)
    copy_words(nodes, tile.number * length(own), own, length(own), 1)


@kernel
def _keep_answers(tile: Tile, answers: Answers, forest: Forest) -> None:
    """Keep a tile's answers, from the forest of all."""
    keep_answers(tile, answers, tile.number, forest, tile.number)


def _answers_in(notes: Notes, question: Question, tiling: Tiling) -> Answers:
    firsts = first_places(tiling.height, tiling.width)
    return Answers(notes, question.answer_words, firsts.size, firsts)


def _cycle(tiling: Tiling, tile: int, place: int) -> Exception:
    top, left = tiling.origin(tile)
    rows, cols = rim_positions(tiling.height, tiling.width)
    return cycle_at(top + int(rows[place]), left + int(cols[place]))


def _each_group(
    work: Work, step: Callable[..., Any], groups: Groups, level: Level
) -> list[Any]:
    """The results of a kernel of `groups`."""
    size = 8 * (2 * level.question.width + END_WORDS + 1) * level.border.places.size
    task = Task(work.tiling, step, level)
    return work.each_large(task, groups.coarse.tiles, size)


def _reduce(work: Work, groups: Groups, level: Level) -> None:
    for group, stuck in enumerate(_each_group(work, reduce_group, groups, level)):
        if stuck >= 0:
            slot, place = divmod(stuck, level.border.rim)
            raise _cycle(groups.fine, tile_in(level.border, group, slot), place)


def _solve_whole(
    work: Work, question: Question, tiling: Tiling, nodes: Notes, answers: Answers
) -> None:
    count = answers.rim * len(tiling.tiles)
    with work.paged(count * question.width, 0.5) as memory:
        forest = Forest(memory.cursor, count, question.width)
        loading = Task(work.tiling, _load_nodes, question, answers.rim, nodes, memory.cursor)
        work.call(loading.each, tiling.tiles)
        if (stuck := work.call(solve, forest, question)) >= 0:
            raise _cycle(tiling, *divmod(stuck, answers.rim))
        work.call(Task(work.tiling, _keep_answers, answers, forest).each, tiling.tiles)


def answer(
    work: Work, question: Question, keeping_nodes: Callable[[Notes], Task[None]], rims: Notes
) -> None:
    """Keep the answers on each tile's rim in `rims`.

    `keeping_nodes` gives a task that keeps a node for each place on a tile's rim. A tile that
    is all NULL needs no nodes, and may get no answers.
    """
    tiling = work.tiling
    nodes = work.notes(np.int64)
    answers = _answers_in(rims, question, tiling)
    work.each_tile(keeping_nodes(nodes))
    levels = []
    for groups in levels_of(tiling):
        summaries = work.notes(np.int64)
        known = work.notes(np.int64)
        level = Level(question, border_of(groups), nodes, answers, summaries, known)
        _reduce(work, groups, level)
        levels.append((groups, level))
        tiling = groups.coarse
        nodes = summaries
        answers = _answers_in(known, question, tiling)
    _solve_whole(work, question, tiling, nodes, answers)
    for groups, level in reversed(levels):
        _each_group(work, resume_group, groups, level)
