"""A run whose tile tasks go to the workers of a Dask cluster.

Only this module imports Dask. Blocks move through the scratch folder; the scheduler
sees tasks and their summaries, a few batches for each worker thread at a time.
"""

import concurrent.futures
import contextlib
import functools
import os
import pickle
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import cloudpickle
import distributed

import thalweg
from thalweg.errors import ThalwegError
from thalweg.schedule import budget
from thalweg.schedule.work import Listener, R, T, Work
from thalweg.store.shared import TASK_CACHE, SharedStore

#: Seconds to wait for the scheduler or a first worker, and for workers that have gone.
_CONNECT, _PATIENCE = 5, 120
#: The most tiles in a task.
_BATCH = 48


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
    ours, parent = release(), os.path.dirname(folder)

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


def _run_batch(inspect: Callable[[], str | None], packed: bytes, items: Sequence[Any]) -> Any:
    if problem := inspect():  # It may have joined during the run.
        raise ThalwegError(f"The worker {distributed.get_worker().address} {problem}")
    task, store = pickle.loads(packed)
    return [task(item) for item in items], dict(store.tally.counts), store.hits, store.added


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
        self._serial = 0.0

    @contextlib.contextmanager
    def phase(self, name: str, message: str, passes: int = 1) -> Iterator[None]:
        """Also count this process's own work, apart from reading and writing maps."""
        start = time.process_time()
        with super().phase(name, message, passes):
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

    def map(self, task: Callable[[T], R], items: Sequence[T], batch: int = 4) -> Iterator[R]:
        packed = cloudpickle.dumps((task, self.store))
        if batch > 1:
            batch = max(1, min(_BATCH, len(items) // (4 * self.tasks_at_once)))

        def submit(part: Sequence[T]) -> Callable[[], list[R]]:
            future = self._client.submit(_run_batch, self._inspect, packed, part, pure=False)
            return functools.partial(self._collect, future)

        try:
            yield from self.in_order(submit, items, batch, self.tasks_at_once)
        finally:
            self.store.forget()

    def _collect(self, future: Any) -> Any:
        deserted = time.monotonic() + _PATIENCE
        try:
            while True:
                try:
                    results, counts, hits, added = future.result(timeout=2)
                    break
                except TimeoutError:
                    if self._client.nthreads():
                        deserted = time.monotonic() + _PATIENCE
                if time.monotonic() > deserted:
                    raise ThalwegError(f"The cluster has had no worker for {_PATIENCE} seconds")
        except (concurrent.futures.CancelledError, distributed.KilledWorker, OSError) as error:
            raise ThalwegError(f"The Dask cluster failed: {error}") from None
        counts.pop("scratch_peak_bytes", None)
        self.tally.add(**counts, summary_bytes=len(pickle.dumps(results, 5)), tasks=1)
        self.store.hits += hits
        self.store.register(added)
        return results

    def statistics(self) -> dict[str, Any]:
        return super().statistics() | {
            "worker_threads": self.tasks_at_once,
            "serial_seconds": round(self._serial, 4),
            **{name: self.tally.counts[name] for name in ("tasks", "summary_bytes")},
        }
