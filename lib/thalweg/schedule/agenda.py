"""The order in which `relax` takes squares of tiles.

The squares lie on two grids, one of which is shifted by half a square. A tile that a square
wakes outside itself waits for its square of the other grid, which spans the border just met.

    +-------+-------+
    |   + - | - +   |      solid: the first grid
    +---:---+---:---+      dashed: a square of the second
    |   + - | - +   |
    +-------+-------+

Threads start any waiting square as soon as they are free, unless it overlaps a running one. A
cluster's workers see each other's blocks only after a pass, so they go in rounds of one grid.

Before: `woken` lists the tiles to start from.
After: every tile that was woken has been visited since. No two tasks had a tile at once.
Cost: one task for each square with woken tiles, each time that it has any.
"""

import threading
from collections.abc import Callable
from concurrent.futures import wait
from typing import NamedTuple

import numpy as np

from thalweg.native.types import Array
from thalweg.schedule.sorting import groups
from thalweg.schedule.work import Work

#: The quarters of a smaller square are too small to be worth it.
LEAST_QUARTERED = 6
#: The time between two reports of progress.
_REPORT_SECONDS = 0.2


class SquareBounds(NamedTuple):
    """The tiles on a square's side, and its first band and place."""

    side: int
    band: int
    place: int

    def overlaps(self, other: "SquareBounds") -> bool:
        """Whether both have a tile in common."""
        shares_bands = -self.side < self.band - other.band < other.side
        return shares_bands and -self.side < self.place - other.place < other.side


class WokenSquare(NamedTuple):
    """A square, and the tiles that are woken in it."""

    extent: SquareBounds
    tiles: Array


class Outcome(NamedTuple):
    """The tiles that a task woke outside its square, those it visited, and a count for each."""

    woken: Array
    visited: Array
    counts: Array


def _squares(across: int, woken: Array, side: int, shift: int) -> list[WokenSquare]:
    """The squares of a grid that has moved by `shift`, in which any tiles are woken."""
    bands, places = (n - (n + shift) % side for n in np.divmod(woken, across))
    squares = groups((bands + side) * (across + side) + places)
    return [
        WokenSquare(SquareBounds(side, int(bands[some[0]]), int(places[some[0]])), woken[some])
        for _, some in squares
    ]


def _first_round(work: Work, woken: Array, side: int) -> list[WokenSquare]:
    """Its last squares are quartered, so that no worker works long after the others."""
    squares = _squares(work.tiling.across, woken, side, 0)
    if side % 2 or side < LEAST_QUARTERED or not squares:
        return squares
    last = np.concatenate([square.tiles for square in squares[-work.tasks_at_once :]])
    return squares[: -work.tasks_at_once] + _squares(work.tiling.across, last, side // 2, 0)


def _in_rounds(
    work: Work, task: Callable[[WokenSquare], Outcome], woken: Array, side: int
) -> list[Outcome]:
    squares = _first_round(work, woken, side)
    shift = 0
    all_outcomes = []
    while squares:
        outcomes = work.gather(task, squares, batch=1)
        all_outcomes += outcomes
        woken = np.unique(np.concatenate([one.woken for one in outcomes]))
        shift = side // 2 - shift
        squares = _squares(work.tiling.across, woken, side, shift)
    return all_outcomes


class _Agenda:
    """The squares that wait. Each thread takes its next by itself, and so wakes no other."""

    def __init__(self, across: int, woken: Array, side: int) -> None:
        self._across = across
        self._side = side
        self._waiting = {extent: [tiles] for extent, tiles in _squares(across, woken, side, 0)}
        self._running: set[SquareBounds] = set()
        self._has_failed = False
        self._changed = threading.Condition()
        #: The squares that waited at the start.
        self.first_squares = len(self._waiting)
        self.outcomes: list[Outcome] = []

    def _take(self) -> WokenSquare | None:
        """The oldest square that overlaps no running one; or None once all is over."""
        with self._changed:
            while (self._waiting or self._running) and not self._has_failed:
                for extent in self._waiting:
                    if not any(map(extent.overlaps, self._running)):
                        self._running.add(extent)
                        return WokenSquare(extent, np.concatenate(self._waiting.pop(extent)))
                self._changed.wait()
        return None

    def _finish(self, extent: SquareBounds, outcome: Outcome) -> None:
        """Note an outcome, and let the tiles that it woke wait on the other grid."""
        shift = 0 if extent.band % self._side else self._side // 2
        following = _squares(self._across, outcome.woken, self._side, shift)
        with self._changed:
            for other, tiles in following:
                self._waiting.setdefault(other, []).append(tiles)
            self._running.remove(extent)
            self.outcomes.append(outcome)
            self._changed.notify_all()

    def serve(self, task: Callable[[WokenSquare], Outcome]) -> None:
        """Do squares until none is left, or until any thread's has failed."""
        try:
            while (square := self._take()) is not None:
                self._finish(square.extent, task(square))
        except BaseException:
            with self._changed:
                self._has_failed = True
                self._changed.notify_all()
            raise


def _without_rounds(
    work: Work, task: Callable[[WokenSquare], Outcome], woken: Array, side: int
) -> list[Outcome]:
    def with_tidying(square: WokenSquare) -> Outcome:
        outcome = task(square)
        work.store.tidy()
        return outcome

    agenda = _Agenda(work.tiling.across, woken, side)
    total = agenda.first_squares
    with work.halting():
        threads = [work.start(agenda.serve, with_tidying) for _ in range(work.threads)]
        while wait(threads, _REPORT_SECONDS).not_done:
            work.advance(min(len(agenda.outcomes), total - 1), total)
        for thread in threads:
            thread.result()
    work.advance(total, total)
    return agenda.outcomes


def until_settled(
    work: Work, task: Callable[[WokenSquare], Outcome], woken: Array, side: int
) -> list[Outcome]:
    """Run `task` on squares until no tile is woken.

    Of two outcomes that have visited one tile, the later comes later.
    """
    return (_in_rounds if work.is_cluster else _without_rounds)(work, task, woken, side)
