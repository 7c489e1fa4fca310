"""A run's private scratch folder, and the count of traffic to it."""

import fcntl
import os
import shutil
import tempfile
import threading
from collections import Counter

from thalweg.errors import ThalwegError

_PREFIX = "thalweg-scratch-"


def failure(error: OSError, folder: str) -> ThalwegError:
    """The error for a scratch read or write that the system refused."""
    return ThalwegError(f"Cannot use scratch space in {folder}: {error.strerror}")


class Tally:
    """Counters that any thread may add to."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._lock = threading.Lock()

    def add(self, **amounts: int) -> None:
        """Add to the named counters, and track the peak of ``scratch_bytes``."""
        with self._lock:
            counts = self.counts
            for name, amount in amounts.items():
                counts[name] += amount
            if counts["scratch_bytes"] > counts["scratch_peak_bytes"]:
                counts["scratch_peak_bytes"] = counts["scratch_bytes"]


def _clear_abandoned(parent: str) -> None:
    """Remove the folders of killed runs, which no longer hold their locks."""
    for entry in os.scandir(parent):
        if entry.name.startswith(_PREFIX):
            try:
                with open(os.path.join(entry.path, "lock"), "r+") as lock:
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    shutil.rmtree(entry.path, ignore_errors=True)
            except OSError:
                continue


class Scratch:
    """A new folder inside `parent`, locked for as long as the run lives."""

    def __init__(self, parent: str | None) -> None:
        self.parent = os.path.abspath(parent or tempfile.gettempdir())
        try:
            _clear_abandoned(self.parent)
            self.path = tempfile.mkdtemp(prefix=_PREFIX, dir=self.parent)
            # The lock takes its name only once it is held.
            self._lock, unnamed = tempfile.mkstemp(dir=self.path)
            fcntl.flock(self._lock, fcntl.LOCK_EX)
            os.rename(unnamed, os.path.join(self.path, "lock"))
        except OSError as error:
            raise failure(error, self.parent) from None

    def close(self) -> None:
        """Remove the folder."""
        shutil.rmtree(self.path, ignore_errors=True)
        os.close(self._lock)
