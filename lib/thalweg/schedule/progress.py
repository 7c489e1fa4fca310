"""Timing a run's phases, and telling a listener how far each has come."""

import contextlib
import threading
import time
from collections.abc import Iterable, Iterator


class Listener:
    """Hears of a run's progress, always in the thread that started it."""

    def phase(self, message: str) -> None:
        """A phase begins."""

    def progress(self, done: int, total: int, number: int = 1) -> None:
        """A pass of the phase, counted from 1, has come this far. 1 of 1 ends the phase."""

    def note(self, message: str) -> None:
        """Something that the user may want to know."""

    def warning(self, message: str) -> None:
        """Something that the user should know."""

    def warn_of(self, messages: Iterable[str]) -> None:
        """A `warning` for each."""
        for message in messages:
            self.warning(message)

    def no_data(self, source: str) -> None:
        """An input is NULL everywhere, most likely because it lies somewhere else."""
        self.warning(f"{source} has no data in the region")


class Progress:
    """Reports each *pass* of a phase as it comes, so that no stage need count its own."""

    def __init__(self, listener: Listener) -> None:
        self.listener = listener
        #: By the name of a phase.
        self.seconds: dict[str, float] = {}
        #: The passes that have ended.
        self.passes = 0
        #: Their number when the current phase began, or None while nothing is reported.
        self._before: int | None = None
        #: The thread that reports. Those that work beside it do not.
        self.reporter = threading.get_ident()

    @contextlib.contextmanager
    def phase(self, name: str, message: str) -> Iterator[None]:
        """Announce and time a phase."""
        self.listener.phase(message)
        self._before = self.passes
        start = time.perf_counter()
        yield
        self.listener.progress(1, 1)
        self._before = None
        self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - start

    @contextlib.contextmanager
    def aside(self) -> Iterator[None]:
        """Report nothing of the passes that run inside another."""
        before, passes = self._before, self.passes
        self._before = None
        yield
        self._before = before
        self.passes = passes

    def advance(self, done: int, total: int) -> None:
        """Report progress in the current pass; reaching `total` ends the pass."""
        if threading.get_ident() != self.reporter:
            return
        if done == total or not total:
            self.passes += 1
        elif self._before is not None:
            self.listener.progress(done, total, 1 + self.passes - self._before)
