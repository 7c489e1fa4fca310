"""A run whose tile tasks go to the workers of a Dask cluster.

Only this module imports Dask. Blocks move through the scratch folder; the scheduler
sees only tasks and their results, two for each worker thread at a time.
"""

import concurrent.futures
import contextlib
import functools
import os
import pickle
import time
import uuid
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import distributed
import numpy as np

import thalweg
from thalweg.errors import ThalwegError
from thalweg.native.types import Array
from thalweg.schedule import budget
from thalweg.schedule.packing import pack
from thalweg.schedule.progress import Listener
from thalweg.schedule.work import WORKER_BATCH, R, T, Work
from thalweg.store.packs import Receipt
from thalweg.store.shared import TASK_CACHE, SharedStore, remove
from thalweg.store.tasks import Task

#: Seconds to wait for the scheduler or a first worker, and for workers that have gone.
_CONNECT, _PATIENCE = 5, 120
#: A task takes as many items as need about so many seconds, or give so many bytes of results.
_TASK_SECONDS, _TASK_BYTES = 10, 2_000_000
#: The most items in a task while nothing is known of them, unless a larger batch is asked for;
#: and the same for large items. A kernel returns only a few numbers, and takes `WORKER_BATCH`.
_FIRST, _FIRST_LARGE = 64, 32
#: A pass that is too short to fill tasks is cut into two for each worker thread; or into one,
#: if it has fewer than so many large items for each. A task costs the client and the scheduler
#: as much as several tiles cost a worker.
_FEW = 64


@functools.cache
def release() -> str:
    """The version, with a digest of the source, in which all processes must agree."""
    files = sorted(Path(thalweg.__file__).parent.rglob("*.py"))
    return f"{thalweg.__version__} ({zlib.crc32(b''.join(map(Path.read_bytes, files))):08x})"


def connect(scheduler: str) -> Any:
    """A client of the scheduler at an address, or in a scheduler file."""
    if "://" not in scheduler and not os.path.isfile(scheduler):
        raise ThalwegError(f"scheduler={scheduler} is neither tcp://host:port nor a file")
    where = {"address" if "://" in scheduler else "scheduler_file": scheduler}
    if "://" not in scheduler and '"address"' not in Path(scheduler).read_text(
        errors="replace"
    ):
        raise ThalwegError(f"scheduler={scheduler} is not a Dask scheduler file")
    try:
        return distributed.Client(**where, timeout=_CONNECT, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise ThalwegError(f"Cannot reach the Dask scheduler {scheduler}: {error}") from None


def _inspector(folder: str) -> Callable[[], str | None]:
    """A function that says why a worker is unfit. It travels whole, as it is nested."""
    ours = release()
    parent = os.path.dirname(folder)

    def inspect() -> str | None:
        try:
            from thalweg.schedule.cluster import release as theirs
        except ImportError as error:
            return f"cannot import Thalweg: {error}"
        if theirs() != ours:
            return f"has Thalweg {theirs()}, but this is version {ours}"
        if not os.access(f"{folder}/lock", os.W_OK):
            return f"cannot see or write directory={parent}, which all workers must share"
        return None

    return inspect


class _Done(NamedTuple):
    """What a task returns."""

    pickled: bytes
    receipts: list[Receipt]
    counts: dict[str, int]
    hits: int
    #: The processor time of each item.
    seconds: Array


def _attempt_batch(packed: bytes, items: bytes) -> bytes:
    """A pickle of `_Done`, or of an error that a user can mend, bare of its causes.

    Those may not pickle, and Dask would then raise some other error in its place. Dask passes
    bytes on without looking into them.
    """
    try:
        inspect, task = pickle.loads(packed)
        part, stale = pickle.loads(items)
        remove(stale)
        return pickle.dumps(_run_batch(inspect, task, part), 5)
    except (ThalwegError, OSError, MemoryError) as error:
        error.__cause__ = error.__context__ = None
        return pickle.dumps(error.with_traceback(None))


def _run_batch(inspect: Callable[[], str | None], packed: bytes, items: Sequence[Any]) -> _Done:
    if problem := inspect():  # It may have joined during the run.
        raise ThalwegError(f"The worker {distributed.get_worker().address} {problem}")
    (task, store), results, times = pickle.loads(packed), [], [time.thread_time()]
    try:
        for item in items:
            results.append(task(item))
            times.append(time.thread_time())
        counts = dict(store.tally.counts)
        return _Done(
            pickle.dumps(results, 5), store.seal(), counts, store.cache.hits, np.diff(times)
        )
    finally:
        store.close()


@dataclass
class _Pass:
    """What the tasks of one `map` have shown so far."""

    #: The items of a task in a pass that is short, and the most while none is done.
    even: int
    first: int
    items: int = 0
    seconds: float = 0
    longest: float = 0
    size: int = 0
    families: set[str] = field(default_factory=set)

    def batch(self, left: int) -> int:
        """The items for the next task, however many are `left`."""
        if not self.items:
            return min(self.even, self.first)
        fullness = max(self.seconds / _TASK_SECONDS, self.size / _TASK_BYTES)
        return max(1, min(self.even, int(self.items / fullness)))

    def add(self, done: _Done) -> None:
        """Take note of a task."""
        self.items = self.items + done.seconds.size
        self.size = self.size + len(done.pickled)
        self.seconds += done.seconds.sum()
        self.longest = max(self.longest, done.seconds.max())
        self.families.update(receipt.family for receipt in done.receipts)


class ClusterWork(Work):
    """Like `Work`; `memory` is also that of each worker."""

    store: SharedStore
    is_cluster = True

    def __init__(
        self,
        client: Any,
        shape: tuple[int, int],
        memory: float,
        nprocs: int,
        directory: str | None,
        listener: Listener,
    ) -> None:
        if directory is None:
            raise ThalwegError("A cluster needs directory=, a folder that all workers share")
        if not isinstance(client, distributed.Client):
            raise ThalwegError(f"client must be a distributed.Client, not {client!r}")
        super().__init__(shape, memory, nprocs, directory, listener)
        self.store = SharedStore(self.scratch.path, self.store.capacity, self.tally)
        self._client = client
        self._inspect = _inspector(self.scratch.path)
        try:
            threads = self._enlist()
            self.task_memory = budget.per_task(self.tiling, memory, max(threads), TASK_CACHE)
        except BaseException:
            self.__exit__()
            raise
        self.tasks_at_once = sum(threads)
        self._serial = self._parallel = self._span = 0.0

    @contextlib.contextmanager
    def phase(self, name: str, message: str) -> Iterator[None]:
        """Also count this process's own work, apart from reading and writing maps."""
        start = time.process_time()
        with super().phase(name, message):
            yield
        self._serial += (time.process_time() - start) * (name not in ("read", "write"))

    def _enlist(self) -> list[int]:
        """Check the workers, and return the number of threads of each."""
        try:
            self._client.wait_for_workers(1, timeout=_CONNECT)
        except TimeoutError:
            raise ThalwegError("The Dask scheduler has no workers") from None
        for address, problem in self._client.run(self._inspect, on_error="ignore").items():
            if problem:
                raise ThalwegError(f"The worker {address} {problem}")
        return list(self._client.nthreads().values()) or [1]

    def map(
        self, task: Callable[[T], R], items: Sequence[T], batch: int | None = None
    ) -> Iterator[R]:
        self.store.free_unused()
        packed = pack((self._inspect, pack((task, self.store))))
        is_few = batch == 1 and len(items) < _FEW * self.tasks_at_once
        tasks = self.tasks_at_once * (1 if is_few else 2)
        even = -(-len(items) // tasks)
        first = _FIRST_LARGE if batch == 1 else max(_FIRST, batch or 0)
        seen = _Pass(even, WORKER_BATCH if isinstance(task, Task) else first)
        removals = -(-len(self.store.stale) // max(1, min(self.tasks_at_once, len(items))))

        def submit(part: Sequence[T]) -> Callable[[], list[R]]:
            key = f"thalweg-{uuid.uuid4().hex}"
            stale = self.store.stale[:removals]
            del self.store.stale[:removals]
            future = self._client.submit(_attempt_batch, packed, pack((part, stale)), key=key)
            return functools.partial(self._collect, future, seen)

        try:
            yield from self.in_order(submit, items, seen.batch, 2 * self.tasks_at_once)
        finally:
            self.store.refresh(seen.families)
        self._parallel = self._parallel + seen.seconds
        self._span = self._span + seen.longest

    def _wait(self, future: Any) -> _Done:
        """A task's result, for as long as the cluster has workers."""
        deserted = time.monotonic() + _PATIENCE
        while True:
            try:
                done: _Done | Exception = pickle.loads(future.result(timeout=_PATIENCE / 8))
                break
            except TimeoutError:  # A task's own is returned, not raised.
                if self._client.nthreads():
                    deserted = time.monotonic() + _PATIENCE
            if time.monotonic() > deserted:
                raise ThalwegError(f"The cluster has had no worker for {_PATIENCE} seconds")
        if isinstance(done, Exception):
            raise done
        return done

    def _collect(self, future: Any, seen: _Pass) -> Any:
        try:
            done = self._wait(future)
        except (concurrent.futures.CancelledError, distributed.KilledWorker, OSError) as error:
            cause = str(error) or type(error).__name__
            raise ThalwegError(f"The Dask cluster failed: {cause}") from None
        done.counts.pop("scratch_peak_bytes", None)
        self.tally.add(**done.counts, summary_bytes=len(done.pickled), tasks=1)
        self.store.cache.hits += done.hits
        self.store.register(done.receipts)
        seen.add(done)
        return pickle.loads(done.pickled)

    def statistics(self) -> dict[str, Any]:
        return super().statistics() | {
            "worker_threads": self.tasks_at_once,
            "serial_seconds": round(self._serial, 4),
            "parallel_seconds": round(float(self._parallel), 4),
            "span_seconds": round(float(self._span), 4),
            **{name: self.tally.counts[name] for name in ("tasks", "summary_bytes")},
        }
