"""A run's private scratch folder, and the count of traffic to it."""

import contextlib
import os
import threading
from collections import Counter

from thalweg.errors import ThalwegError
from thalweg.native.kernel import inline
from thalweg.native.types import State, fields_of
from thalweg.system import files, locks, machine

_PREFIX = "thalweg-scratch-"


def failure(error: OSError, folder: str) -> ThalwegError:
    """The error for a scratch read or write that the system refused."""
    return ThalwegError(f"Cannot use scratch space in {folder}: {error.strerror}")


class Traffic(State):
    """The counters that the block store keeps, under its lock."""

    scratch_bytes: int
    scratch_peak_bytes: int
    scratch_bytes_read: int
    scratch_bytes_written: int
    cache_misses: int
    #: The bytes of all other scratch files.
    elsewhere: int


@inline
def _note_peak(traffic: Traffic) -> None:
    total = traffic.scratch_bytes + traffic.elsewhere
    traffic.scratch_peak_bytes = max(traffic.scratch_peak_bytes, total)


@inline
def count_scratch(traffic: Traffic, size: int) -> None:
    """The store's files have grown by some bytes."""
    traffic.scratch_bytes += size
    _note_peak(traffic)


class Tally:
    """Counters that any thread may add to."""

    def __init__(self) -> None:
        self.traffic = Traffic()
        self._counts: Counter[str] = Counter()
        self._lock = threading.Lock()

    def add(self, **amounts: int) -> None:
        """Add to the named counters, and track the peak of ``scratch_bytes``."""
        with self._lock:
            self._counts.update(amounts)
            if "scratch_bytes" in amounts:
                self.traffic.elsewhere = self._counts["scratch_bytes"]
                _note_peak(self.traffic)

    @property
    def counts(self) -> Counter[str]:
        """All counters by name."""
        with self._lock:
            counts = self._counts.copy()
        counts.update({n: getattr(self.traffic, n) for n in fields_of(Traffic)})
        del counts["elsewhere"]
        return counts


def _clear_abandoned(parent: str) -> None:
    """Remove the folders of this machine's killed runs, which no longer hold their locks.

    A run names its machine in the lock once it holds it. Another machine's lock may look
    free from here while its run lives, so that proves nothing.
    """
    import shutil

    for entry in os.scandir(parent):
        if entry.name.startswith(_PREFIX):
            with contextlib.suppress(OSError), open(f"{entry.path}/lock", "rb+") as lock:
                ours = lock.read() == machine.identity().encode()
                if ours and locks.lock(lock.fileno(), wait=False):
                    lock.close()  # Windows removes no open file.
                    shutil.rmtree(entry.path, ignore_errors=True)


class Scratch:
    """A new folder inside `parent`, locked for as long as the run lives.

    In the system's own place for such files, it is made only once its `path` is wanted. So a
    question that keeps nothing on disk needs no such place, nor the imports that find it.
    """

    def __init__(self, parent: str | None) -> None:
        self._path: str | None = None
        self._making = threading.Lock()
        if parent:
            self._make(parent)

    def _make(self, given: str | None) -> str:
        import tempfile

        parent = os.path.abspath(given or tempfile.gettempdir())
        try:
            _clear_abandoned(parent)
            path = tempfile.mkdtemp(prefix=_PREFIX, dir=parent)
            self._lock = files.create(os.path.join(path, "lock"))
            self._path = path
            if locks.lock(self._lock, wait=True):
                os.write(self._lock, machine.identity().encode())
        except OSError as error:
            raise failure(error, parent) from None
        return path

    @property
    def path(self) -> str:
        """Where it is."""
        with self._making:
            return self._path or self._make(None)

    def __fspath__(self) -> str:
        return self.path

    def close(self) -> None:
        """Remove the folder, if it was made."""
        if self._path is not None:
            import shutil

            os.close(self._lock)
            shutil.rmtree(self._path, ignore_errors=True)
