"""A run's private scratch folder, and the count of traffic to it."""

import contextlib
import os
import shutil
import tempfile
import threading
from collections import Counter

from thalweg.errors import ThalwegError
from thalweg.native.kernel import inline
from thalweg.native.types import State, fields_of
from thalweg.system import files, machine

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
    for entry in os.scandir(parent):
        if entry.name.startswith(_PREFIX):
            with contextlib.suppress(OSError), open(f"{entry.path}/lock", "rb+") as lock:
                ours = lock.read() == machine.identity().encode()
                if ours and files.lock(lock.fileno(), wait=False):
                    shutil.rmtree(entry.path, ignore_errors=True)


class Scratch:
    """A new folder inside `parent`, locked for as long as the run lives."""

    def __init__(self, parent: str | None) -> None:
        self.parent = os.path.abspath(parent or tempfile.gettempdir())
        try:
            _clear_abandoned(self.parent)
            self.path = tempfile.mkdtemp(prefix=_PREFIX, dir=self.parent)
            self._lock = files.create(os.path.join(self.path, "lock"))
            if files.lock(self._lock, wait=True):
                os.write(self._lock, machine.identity().encode())
        except OSError as error:
            raise failure(error, self.parent) from None

    def close(self) -> None:
        """Remove the folder."""
        os.close(self._lock)
        shutil.rmtree(self.path, ignore_errors=True)
