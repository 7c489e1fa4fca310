"""Threads that take their work from one list, in compiled code.

Handing a batch to a thread through Python wakes two threads and holds the GIL, which costs as
much as a small tile does. Here each thread takes the next *item* of a list by itself, and
Python is needed only to tell of progress. A pipeline has one or more *steps*, such as reading
and computing, whose items are merged into the list by their *turns*:

    read 0, read 1, tile 0, tile 1, read 2, tile 2, tile 3, ...

Before: an item may need the first so many items of other steps. Their turns must put those
    before it in the list. They are then done or under way, so waiting for them always ends.
After: each item has run once, after all that it needs. If one fails the threads take no more,
    and `raise_first` raises the error of the earliest in the list.
Cost: a few atomic additions for each item. A thread that must wait naps and looks again.
"""

import threading
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from thalweg.native.kernel import CHECKED, RESULTS, inline, kernel
from thalweg.native.primitives import add_atomically, at, call
from thalweg.native.types import I64, Array
from thalweg.store.tasks import Task, borrowed_tile, do_tile, leave_tile
from thalweg.store.tile import Tile
from thalweg.system import threads

UNCHECKED = True
#: The words of an item: its place among all steps' items, its first tile and the end of its
#: tiles, the same of its tasks, and for each step the end of the places that it needs.
_PLACE, _FIRST_TILE, _END_TILE, _FIRST_TASK, _END_TASK, _NEEDS = range(6)
#: The microseconds for which a thread sleeps before it looks again at what it needs.
_NAP = 50


class Step(NamedTuple):
    """Items. Number `i` calls a task on the tiles from ``firsts[i]`` to ``ends[i]``."""

    #: They take the items in rotation.
    tasks: Sequence[Task[Any]]
    firsts: Array
    ends: Array
    #: Items with lower turns start sooner; among equal ones, those of an earlier step do.
    turns: Array
    #: By the number of a step: how many of its items must be done before each of these starts.
    needs: Mapping[int, Array] = MappingProxyType({})

    @classmethod
    def of(cls, task: Task[Any], tiles: Sequence[int]) -> "Step":
        """An item for each tile, whose turn is its place among them."""
        firsts = np.array(tiles, np.int64)
        return cls([task], firsts, firsts + 1, np.arange(firsts.size))


class _List(NamedTuple):
    """What the threads share."""

    items: I64
    length: int
    steps: int
    #: The addresses of the tasks.
    tasks: I64
    #: The number of items that were taken, and whether one has failed, as single elements.
    taken: I64
    has_failed: I64
    #: By an item's place: whether it is done, and its `RESULTS`.
    done: I64
    results: I64
    #: A `threads.CLock` that is never free, and the function that waits a while for it.
    lock: int
    wait: int


@inline
def _await_needs(shared: _List, item: I64, first_pending: I64) -> bool:
    """Wait for what an item needs; false if any item fails meanwhile.

    For each step, `first_pending` is the first place that this thread does not know to be done.
    """
    for step in range(shared.steps):
        while first_pending[step] < item[_NEEDS + step]:
            if add_atomically(at(shared.done, first_pending[step]), 0):
                first_pending[step] += 1
            elif add_atomically(shared.has_failed, 0):
                return False
            else:
                call(shared.wait, shared.lock, _NAP, 0)
    return True


@kernel
def _take_items(here: Tile, shared: _List, end: int, first_pending: I64, current: I64) -> None:
    """Do items until those before `end` are taken. `current` gets the number of each."""
    while add_atomically(shared.taken, 0) < end and not add_atomically(shared.has_failed, 0):
        current[0] = add_atomically(shared.taken, 1) - 1
        if current[0] >= shared.length:
            break
        item = at(shared.items, current[0] * (_NEEDS + shared.steps))
        if not _await_needs(shared, item, first_pending):
            break
        tasks = at(shared.tasks, item[_FIRST_TASK])
        results = at(shared.results, RESULTS * item[_PLACE])
        for number in range(item[_FIRST_TILE], item[_END_TILE]):
            do_tile(here, number, tasks, item[_END_TASK] - item[_FIRST_TASK], results)
        add_atomically(at(shared.done, item[_PLACE]), 1)
    leave_tile(here)


def _items_of(steps: Sequence[Step], starts: Array, tasks: Sequence[Task[Any]]) -> Array:
    """The words of all items, in the order of their turns."""
    items = np.zeros((starts[-1], _NEEDS + len(steps)), np.int64)
    items[:, _PLACE] = np.arange(starts[-1])
    task_starts = np.cumsum([0, *(len(task.chain) for task in tasks)])
    first_task = 0
    for step, own in zip(steps, np.split(items, starts[1:-1]), strict=True):
        task = first_task + np.arange(len(own)) % len(step.tasks)
        own[:, _FIRST_TILE] = step.firsts
        own[:, _END_TILE] = step.ends
        own[:, _FIRST_TASK] = task_starts[task]
        own[:, _END_TASK] = task_starts[task + 1]
        for other, counts in step.needs.items():
            own[:, _NEEDS + other] = starts[other] + counts
        first_task += len(step.tasks)
    return items[np.argsort(np.concatenate([step.turns for step in steps]), kind="stable")]


class Pipeline:
    """The items of some steps. Any number of threads may `take` them at once."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._steps = steps
        self._starts = np.cumsum([0, *(len(step.turns) for step in steps)])
        tasks = [task for step in steps for task in step.tasks]
        self._tiling = tasks[0].tiling
        self._links = [link for task in tasks for link in task.chain]
        items = _items_of(steps, self._starts, tasks)
        self._lock = threads.CLock(is_held=True)
        self._shared = _List(
            items,
            len(items),
            len(steps),
            np.array([0 if CHECKED else link.address for link in self._links]),
            np.zeros(1, np.int64),
            np.zeros(1, np.int64),
            np.zeros(len(items), np.int64),
            np.zeros((len(items), RESULTS), np.int64),
            self._lock.address,
            threads.c_timed_wait(),
        )
        #: By thread: see `_await_needs`.
        self._first_pending: dict[int, Array] = {}
        #: By the number of the item that raised them.
        self._errors: dict[int, BaseException] = {}
        self._checking = threading.Lock()

    def __len__(self) -> int:
        return self._shared.length

    def _take_checked(self, end: int, current: Array) -> None:
        """`_take_items` for checked tasks, which have no address and go one at a time."""
        shared = self._shared
        with self._checking:
            while shared.taken[0] < end and not shared.has_failed[0]:
                current[0] = shared.taken[0]
                shared.taken[0] += 1
                shared.has_failed[0] = True
                item = shared.items[current[0]].tolist()
                task = self._links[item[_END_TASK] - 1]
                result = task.each(range(item[_FIRST_TILE], item[_END_TILE]))[-1]
                shared.results[item[_PLACE], : np.size(result)] = result or 0
                shared.done[item[_PLACE]] = True
                shared.has_failed[0] = False

    def take(self, end: int) -> None:
        """Do items until all before `end` are taken, or one has failed."""
        first_pending = self._first_pending.setdefault(
            threading.get_ident(), self._starts.copy()
        )
        current = np.full(1, -1, np.int64)
        try:
            if CHECKED:
                self._take_checked(end, current)
            else:
                with borrowed_tile(self._tiling) as tile:
                    _take_items.calling_back(tile, self._shared, end, first_pending, current)
        except BaseException as error:
            self._errors[int(current[0])] = error
            self._shared.has_failed[0] = True

    @property
    def has_failed(self) -> bool:
        """Whether an item has raised an error."""
        return bool(self._errors)

    def raise_first(self) -> None:
        """Once no thread is at work: raise what one thread alone would have."""
        if self._errors:
            try:
                raise self._errors[min(self._errors)]
            finally:
                self._errors.clear()

    def done(self, step: int, first: int = 0) -> int:
        """How many of a step's items are done in a row, given that the `first` so many are."""
        flags = self._shared.done[self._starts[step] + first : self._starts[step + 1]]
        return first + (flags.size if flags.all() else int(flags.argmin()))

    def results(self) -> list[Any]:
        """Those of the first step's items, once they are done."""
        return self._steps[0].tasks[0].as_results(self._shared.results[: self._starts[1]])
