"""One run: its tiling, budget, scratch folder and threads."""

import contextlib
import functools
import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar, cast

import numpy as np

from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import kernel
from thalweg.native.primitives import wide
from thalweg.schedule import budget
from thalweg.schedule.progress import Listener, Progress
from thalweg.store import codec
from thalweg.store.blocks import Store
from thalweg.store.layer import AnyLayer, AnyNotes, Layer, Notes, Rims, Values
from thalweg.store.scratch import Scratch, Tally
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, has_block, keep_block, values_of
from thalweg.store.values import AnyValues, typed
from thalweg.system.threads import pool_of, result_of

if TYPE_CHECKING:  # A question to an index starts sooner without.
    from thalweg.schedule.pipeline import Pipeline
    from thalweg.store.paged import Paged
    from thalweg.store.queue import Queue
    from thalweg.store.table import PagedTable

T = TypeVar("T")
R = TypeVar("R")
P = ParamSpec("P")

#: Bytes in a page of 64-bit words.
PAGE_BYTES = 4096
#: What a queue can use: so many bytes for each entry, and for the ends of its buckets.
_QUEUED_BYTES, _BUCKET_BYTES = 24, 2**24
#: The part of the cache that large tasks may borrow.
LARGE_SHARE = 0.8
#: The items that a thread takes at a time, and the most if a kernel does them all.
_BATCH, _LONGEST_BATCH = 4, 128
#: The items that a cluster's worker may take at first, if their results cannot pile up.
WORKER_BATCH = 1024
#: The batches for each thread that may be under way, if all results are kept anyway.
_FAR_AHEAD = 32
#: A pipeline's items for each thread in a leg, its least legs, and those that are handed out.
_LEG, _LEAST_LEGS, _LEGS_AHEAD = 256, 4, 3


def _each(store: Store, task: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Some results, after which the store may trim the heap."""
    results = task.each(items) if hasattr(task, "each") else [task(item) for item in items]
    store.tidy()
    return results


@kernel
def _keep_values(tile: Tile, values: AnyValues, layer: AnyLayer) -> None:
    """See `Work.keep`."""
    keep_block(tile, layer, values_of(tile, values))


@kernel
def _has_any(tile: Tile, notes: AnyNotes) -> int:
    """See `Work.tiles_of`."""
    return wide(has_block(tile, notes))


class Work(Progress):
    """The resources of a run, as a context manager that frees them."""

    #: Whether the tasks of `map` run in other processes.
    is_cluster = False

    def __init__(
        self,
        shape: tuple[int, int],
        memory: float,
        nprocs: int,
        directory: str | None,
        listener: Listener,
        extra: int = 0,
    ) -> None:
        super().__init__(listener)
        self.tiling = Tiling.of(*shape)
        plan = budget.plan(self.tiling, memory, nprocs, extra)
        self.threads = self.tasks_at_once = plan.threads
        #: The bytes that a task may hold, if it does not take them from the cache.
        self.task_memory: int | None = None
        self.tally = Tally()
        #: Set when the run ends early; long kernels watch it.
        self.stop = np.zeros(1, np.int64)
        self.scratch = Scratch(directory)
        self.store = Store(self.scratch, plan.cache, self.tally, self.threads)
        self.pool = pool_of(self.threads)
        #: What to call so that no thread stays waiting for another process.
        self.on_halt: list[Callable[[], None]] = []
        self._beside = threading.local()
        self.process = os.getpid()
        self._names = itertools.count()

    def __enter__(self) -> "Work":
        return self

    def __exit__(self, *exception: object) -> None:
        if os.getpid() != self.process:  # A forked child must leave its parent's files.
            return
        self.halt()
        self.store.close()
        self.scratch.close()

    def halt(self) -> None:
        """Stop the threads, and wait until none touches any memory of the run."""
        self.stop[0] = 1
        self.store.cache.is_halted = True
        for wake in self.on_halt:
            wake()
        self.pool.shutdown(cancel_futures=True)

    def resume(self) -> None:
        """Go on after `halt`. Blocks that were kept before the task that failed still are."""
        self.stop[0] = 0
        self.store.cache.is_halted = False
        self.pool = pool_of(self.threads)

    def set_aside(self, amount: int) -> None:
        """Take some bytes from the cache for good, but leave it the least that it needs."""
        self.store.capacity -= min(amount, max(0, self.store.capacity - budget.LEAST_CACHE))

    def name(self, stem: str) -> str:
        """A name that nothing else in the scratch folder has."""
        return f"{stem}{next(self._names)}"

    def layer(self, dtype: Any, blank: Any, halo: bool = False) -> Layer:
        """A new, empty map. Like notes and rims, it is freed once nothing refers to it."""
        return Layer(self.store, self.name("map"), self.tiling, dtype, blank, halo).owning()

    def notes(self, dtype: Any, compress: bool = True) -> Notes:
        """New per-tile notes. Without `compress` they spill in less time, to more disk."""
        name = self.name("notes")
        self.store.family(name, np.dtype(dtype)).packer = codec.c_functions(compress)
        return Notes(self.store, name, dtype).owning()

    def rims(self, dtype: Any, blank: Any) -> Rims:
        """New notes with a value for each place on a tile's rim."""
        return Rims(self.store, self.name("rims"), self.tiling, dtype, blank).owning()

    def share(self, part: float) -> int:
        """The bytes in a part of what is left of the cache."""
        return int(part * max(0, self.store.capacity))

    @contextlib.contextmanager
    def paged(
        self, words: int, share: float, record: int = 1, compress: bool = True
    ) -> Iterator["Paged"]:
        """Paged memory for up to `words` 64-bit words, on a `share` of the cache.

        A page holds at least one `record` of so many words, which are a power of two. Pages
        take less time and more disk without `compress`.
        """
        memory = min(9 * words + 2 * PAGE_BYTES, self.share(share))
        with self.store.lend(memory), self.words(words, memory, record, compress) as paged:
            yield paged

    @contextlib.contextmanager
    def table(
        self, rows: int, columns: Mapping[str, Any], share: float
    ) -> Iterator["PagedTable"]:
        """A table in paged memory, with the type of each column."""
        from thalweg.store.table import PagedTable

        with self.paged(rows * PagedTable.width_of(columns), share) as memory:
            yield PagedTable(memory, columns)

    def words(self, count: int, memory: int, record: int = 1, compress: bool = True) -> "Paged":
        """Paged memory for `count` words, in `memory` bytes already set aside."""
        size = max(PAGE_BYTES, 8 * record)
        return self.pages(8 * count // size + 1, size, memory, compress=compress)

    def queue(self, entries: int, memory: int) -> "Queue":
        """A queue of up to `entries`, in `memory` bytes already set aside."""
        from thalweg.store.heap import SPARE_WORDS
        from thalweg.store.queue import BUCKETS, Queue

        # Pages a little longer than a power of two fall in different cache sets.
        count = 16 * entries // PAGE_BYTES + 2 * (BUCKETS + 2)
        pages = self.pages(count, PAGE_BYTES + 64, 3 * memory // 4)
        return Queue(pages, self.words(4 * entries + SPARE_WORDS, memory // 4))

    @contextlib.contextmanager
    def borrowed_queue(self, entries: int, share: float) -> Iterator["Queue"]:
        """The same, on at most a `share` of the cache."""
        memory = min(self.share(share), _QUEUED_BYTES * entries + _BUCKET_BYTES)
        with self.store.lend(memory), self.queue(entries, memory) as queue:
            yield queue

    def pages(self, count: int, size: int, memory: int, **options: Any) -> "Paged":
        """Paged memory of `count` pages, in `memory` bytes already set aside."""
        from thalweg.store.paged import Paged

        path = f"{self.scratch.path}/{self.name('pages')}"
        return Paged(path, count, size, memory, self.stop, self.tally, **options)

    def start(self, task: Callable[..., R], *args: Any) -> Future[R]:
        """Have another thread run a task. Wait for it inside `halting`."""
        return self._own_pool.submit(task, *args)

    def call(self, task: Callable[..., R], *args: Any) -> R:
        """Run a long kernel on another thread, so that this one can be interrupted."""
        with self.halting():
            return result_of(self.start(task, *args))

    @property
    def _own_pool(self) -> ThreadPoolExecutor:
        """The threads that work for the calling one; see `beside`."""
        return getattr(self._beside, "pool", self.pool)

    @contextlib.contextmanager
    def halting(self) -> Iterator[None]:
        """If anything fails in here, stop the threads before what they use is freed."""
        try:
            yield
        except BaseException:
            self.halt()
            raise

    @contextlib.contextmanager
    def beside(self, task: Callable[[], None]) -> Iterator[Callable[[], None]]:
        """Give a thread to a task that may use `map`, but no phase; yields a wait for it."""
        if self.is_cluster:
            yield task
            return
        # Its `map` has threads of its own, as the others take a pipeline's items for long.
        helpers = pool_of(max(1, self.threads // 2))

        def with_helpers() -> None:
            self._beside.pool = helpers
            try:
                task()
            finally:
                del self._beside.pool

        with helpers, self.halting():
            yield functools.partial(result_of, self.start(with_helpers))

    def in_order(
        self,
        submit: Callable[[Sequence[T]], Callable[[], list[R]]],
        items: Sequence[T],
        batch: Callable[[int], int],
        ahead: int,
    ) -> Iterator[R]:
        """The results of batches, of which `ahead` are under way.

        `submit` starts one, and returns a function that waits for its results. `batch` gives
        the length of the next from the number of items that are left.
        """
        self.store.free_unused()
        pending: deque[Callable[[], list[R]]] = deque()
        start = done = 0
        while done < len(items):
            while start < len(items) and len(pending) < ahead:
                pending.append(
                    submit(items[start : (start := start + batch(len(items) - start))])
                )
            results = pending.popleft()()
            done += len(results)
            self.advance(done, len(items))
            yield from results

    def map_here(
        self,
        task: Callable[[T], R],
        items: Sequence[T],
        batch: int | None = None,
        ahead: int = 0,
    ) -> Iterator[R]:
        """`task` of each item, in order, computed by this process's threads.

        A thread takes a `batch` of items at a time. By default a `Task` takes many, as it needs
        no Python between them, and fewer towards the end. So many batches may be `ahead` of
        the result that is awaited; by default, a few for each thread.
        """

        def length(left: int) -> int:
            if batch or not isinstance(task, Task):
                return batch or _BATCH
            return max(1, min(_LONGEST_BATCH, left // (3 * self.threads)))

        pool = self._own_pool
        return self.in_order(
            lambda part: functools.partial(
                result_of, pool.submit(_each, self.store, task, part)
            ),
            items,
            length,
            ahead or (2 if batch else 4) * self.threads,
        )

    def map(
        self, task: Callable[[T], R], items: Sequence[T], batch: int | None = None
    ) -> Iterator[R]:
        """`task` of each item, in order.

        A task reaches data only through layers and notes, and needs nothing that
        another of the same call writes, so that it could run anywhere.
        """
        return self.map_here(task, items, batch)

    def gather(
        self, task: Callable[[T], R], items: Sequence[T], batch: int | None = None
    ) -> list[R]:
        """All results of `map` at once, so that no thread need wait for a slow item."""
        if self.is_cluster:
            return list(self.map(task, items, 1 if batch == 1 else WORKER_BATCH))
        if not isinstance(task, Task):
            return list(self.map_here(task, items, batch, _FAR_AHEAD * self.threads))
        from thalweg.schedule.pipeline import Pipeline, Step

        return self.results_of(Pipeline([Step.of(task, cast(Sequence[int], items))]))

    def results_of(self, pipeline: "Pipeline") -> list[Any]:
        """Go `through` a pipeline, and return the results of its first step."""
        list(self.through(pipeline))
        return pipeline.results()

    def through(self, pipeline: "Pipeline") -> Iterator[None]:
        """Have this process's threads do all of a pipeline.

        It yields after each *leg* of the items, while the threads go on.
        """
        self.store.free_unused()
        total = len(pipeline)
        legs = max(min(total, _LEAST_LEGS), total // (_LEG * self.threads))
        ends = [total * (leg + 1) // legs for leg in range(legs)]
        pending = deque[list[Future[None]]]()
        for leg, end in enumerate(ends):
            for later in ends[leg + len(pending) : leg + _LEGS_AHEAD]:
                calls = [self.pool.submit(pipeline.take, later) for _ in range(self.threads)]
                pending.append(calls)
            for call in pending.popleft():
                result_of(call)
            if pipeline.has_failed:
                for call in itertools.chain(*pending):
                    result_of(call)
                pipeline.raise_first()
            self.store.tidy()
            self.advance(end, total)
            yield

    def run(
        self, function: Callable[Concatenate[Tile, P], R], *args: P.args, **kwargs: P.kwargs
    ) -> list[R]:
        """Run a kernel on every tile."""
        return self.each_tile(Task(self.tiling, function, *args, **kwargs))

    def in_turn(self, task: Task[R]) -> list[R]:
        """Run a task on every tile, in order, on one thread of this process."""
        self.store.make_way()  # Such tasks fill paged memory.
        return self.call(task.each, self.tiling.tiles)

    def each_tile(self, task: Callable[[int], R]) -> list[R]:
        """Run `task` on every tile."""
        return self.gather(task, self.tiling.tiles)

    def each_large(self, task: Callable[[T], R], items: Sequence[T], size: int) -> list[R]:
        """Run tasks that hold `size` bytes, as many at once as fit."""
        at_once = max(1, min(self.threads, self.share(LARGE_SHARE) // size))
        turn = threading.Semaphore(at_once)

        def when_it_fits(item: T) -> R:
            with turn:
                return task(item)

        all_fit = self.is_cluster or at_once == self.threads
        with self.store.lend(at_once * size):
            return self.gather(task if all_fit else when_it_fits, items, batch=1)

    def keep(self, values: Values, dtype: Any, blank: Any, halo: bool = False) -> Layer:
        """A map that is computed once, and then only looked up."""
        layer = self.layer(dtype, blank, halo)
        self.run(_keep_values, typed(self.tiling, values, dtype), layer)
        return layer

    def tiles_of(self, notes: Notes) -> list[int]:
        """The tiles for which some notes, or a layer, have anything."""
        has_any = self.run(_has_any, getattr(notes, "rims", None) or notes)
        return np.flatnonzero(has_any).tolist()

    def statistics(self) -> dict[str, Any]:
        """Times and counters of the run so far."""
        counters = (
            "scratch_bytes_read",
            "scratch_bytes_written",
            "scratch_peak_bytes",
            "cache_misses",
            "page_loads",
            "islands",
        )
        return {
            "rows": self.tiling.rows,
            "columns": self.tiling.cols,
            "threads": self.threads,
            "passes": self.passes,
            "phase_seconds": {k: round(v, 4) for k, v in self.seconds.items()},
            "cache_hits": self.store.cache.hits,
            **{name: self.tally.counts[name] for name in counters},
        }
