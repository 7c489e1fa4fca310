"""Flooding islands on several threads, inside one cache.

The work goes in *rounds*. Each running island has a queue, and a *lease* on some of the cache's
slots. A round ends when one of them is done or has fallen apart. The parts of one that fell
apart wait in the store, each with its share of the queue, in the same order. Then the waiting
islands that have most of their pages in memory take the free queues, as far as their fronts fit
in the cache together.

Before: The cells are in their pages, and the seeds are the outlets.
After: The pages hold what a single flood with one queue would have left.
Cost: That of the flood, and a search for islands now and then. After a search, an island floods
    eight cells for each of its pages before the next.
Paper: Gomes et al. (2015), section 3.2.3, for the islands.
"""

import itertools
import threading
from collections.abc import Iterable
from concurrent.futures import wait
from dataclasses import dataclass, field

import numpy as np

from thalweg.flood.ordered import islands
from thalweg.flood.ordered.cells import Cells
from thalweg.flood.ordered.islands import Island
from thalweg.flood.ordered.rules import Flood, new_flood
from thalweg.native.types import Array
from thalweg.schedule.sorting import groups
from thalweg.schedule.work import Work
from thalweg.store.cursor import LEAST_SLOTS, Cursor
from thalweg.store.paged import Paged
from thalweg.store.queue import Queue

#: The cells that a thread floods before it looks up.
STRIDE = 2**15
#: The length of front from which islands are sought, and the least pages in a bundle.
LONG_FRONT, BUNDLE = 2**12, 128


@dataclass(eq=False)
class _Running:
    island: Island
    queue: Queue
    flood: Flood
    #: Cells to flood before a search for islands is worth its cost.
    patience: int = 0
    parts: list[Array] = field(default_factory=list)

    def is_done(self) -> bool:
        return not (len(self.queue) or self.queue.has_pit())


class IslandFlood:
    """One flood of `cells`, which lie in `memory`; see `run`."""

    def __init__(
        self, work: Work, cells: Cells, memory: Paged, method: int, divisible: bool
    ) -> None:
        self._work = work
        self._cells = cells
        self._memory = memory
        self._method = method
        self._divisible = divisible
        self._fronts = work.notes(np.int64)
        self._notes = itertools.count()
        self._numbers = itertools.count(1)
        #: The island of each page; 0 for none.
        self._owner = np.zeros(cells.counts.size, np.int32)
        self._unseen = np.zeros(cells.counts.size, np.uint8)
        self._waiting: list[Island] = []
        self._pause = threading.Event()
        self._total = int(cells.counts.sum(dtype=np.int64))
        self._done = 0

    def run(self, seeds: Iterable[Array], queues: list[Queue]) -> int:
        """Flood from chunks of (key, cell); return the count of Algorithm 3's warnings."""
        self._shelve([np.flatnonzero(self._cells.counts).astype(np.int32)], seeds)
        idle = list(queues)
        overtopped = 0
        running: list[_Running] = []
        while self._waiting or running:
            while idle and self._waiting and (island := self._next_island(running)):
                queue = idle.pop()
                flood = new_flood(self._method, queue)
                running.append(_Running(island, queue, flood, island.length))
            self._round(running)
            for one in [one for one in running if one.parts or one.is_done()]:
                running.remove(one)
                idle.append(one.queue)
                overtopped += one.flood.overtopped
                if one.parts:
                    self._shelve(one.parts, one.queue.drain())
                    self._work.tally.add(islands=len(one.parts))
        self._memory.renew()
        return overtopped

    def _shelve(self, parts: list[Array], front: Iterable[Array]) -> None:
        """Make islands of `parts`, and deal the front out to them in its order."""
        made = {(n := next(self._numbers)): Island(n, pages) for pages in parts}
        for number, island in made.items():
            self._owner[island.pages] = number
        for pairs in front:
            pages = self._cells.page_of(pairs[:, 1])
            self._unseen[pages] = 1
            for number, members in groups(self._owner[pages]):
                made[number].front.append(next(self._notes))
                made[number].length += members.size
                self._fronts.put(made[number].front[-1], pairs[members])
        for island in made.values():
            island.need = min(island.pages.size, 2 * int(self._unseen[island.pages].sum()))
            self._unseen[island.pages] = 0
        self._waiting += made.values()

    def _slot_owners(self) -> Array:
        pages = np.maximum(self._memory.holds - 1, 0)
        return np.asarray(self._owner[pages] * (self._cells.counts[pages] != 0))

    def _next_island(self, running: list[_Running]) -> Island | None:
        """The most cached island that fits beside the running ones, if one does."""
        room = self._memory.slots - sum(max(LEAST_SLOTS, r.island.need) for r in running)
        fitting = [i for i in self._waiting if not running or max(LEAST_SLOTS, i.need) <= room]
        if not fitting:
            return None
        cached = np.bincount(self._slot_owners(), minlength=self._waiting[-1].number + 1)
        best = max(fitting, key=lambda i: (cached[i.number] / max(1, i.pages.size), i.need))
        self._waiting = [island for island in self._waiting if island is not best]
        return best

    def _leases(self, running: list[_Running]) -> list[Array]:
        """Divide the slots by need, leaving each island's pages where they are."""
        memory = self._memory
        if len(running) == 1:
            return [np.arange(memory.slots)]
        owners = self._slot_owners()
        own = [np.flatnonzero(owners == one.island.number) for one in running]
        if memory.slots >= self._owner.size:  # Nothing is ever evicted.
            return own
        # Each gets what it needs, and then a part of the rest by how much it could use.
        least = np.array([max(LEAST_SLOTS, one.island.need) for one in running])
        more = np.maximum([one.island.pages.size for one in running] - least, 1)
        shares = least + (memory.slots - least.sum()) * more // more.sum()
        free = np.ones(memory.slots, bool)
        for i, (slots, share) in enumerate(zip(own, shares, strict=True)):
            if slots.size > share:
                slots = slots[np.argsort(memory.stamps[slots])]
                memory.vacate(slots[:-share])
                own[i] = slots[-share:]
            free[own[i]] = False
        lacking = np.cumsum([share - s.size for s, share in zip(own, shares, strict=True)])
        extra = np.split(np.flatnonzero(free), lacking[:-1])
        return [np.concatenate(pair) for pair in zip(own, extra, strict=True)]

    def _round(self, running: list[_Running]) -> None:
        cursors = [self._memory.lease(slots) for slots in self._leases(running)]
        self._pause.clear()
        pool = self._work.pool
        pairs = zip(running, cursors, strict=True)
        try:
            jobs = [pool.submit(self._flood, *pair) for pair in pairs]
            while wait(jobs, timeout=0.1).not_done:
                self._report()
            for job in jobs:
                job.result()
        except BaseException:
            self._pause.set()
            self._work.halt()
            raise
        self._report()
        for cursor in cursors:
            self._memory.release(cursor)

    def _report(self) -> None:
        self._work.advance(min(self._done, self._total - 1), self._total)

    def _flood(self, one: _Running, cursor: Cursor) -> None:
        """Flood an island until the round ends."""
        island = one.island
        queue = one.queue
        slots = self._memory.slots
        try:
            while island.front:
                queue.push(self._fronts.get(island.front.pop(0), last=True).reshape(-1, 2))
            while not (one.parts or one.is_done() or self._pause.is_set()):
                done = self._cells.advance(cursor, one.flood, STRIDE)
                self._done += done
                one.patience -= done
                ripe = self._divisible and one.patience <= 0 and len(queue) >= LONG_FRONT
                if ripe and not queue.has_pit():
                    bundle = max(BUNDLE, slots // 256)
                    parts = islands.split(
                        self._cells, island.pages, self._unseen, bundle, slots // 8
                    )
                    island.pages = parts[0]
                    one.parts = parts if len(parts) > 1 else []
                    one.patience = 8 * island.pages.size
        finally:
            self._pause.set()
