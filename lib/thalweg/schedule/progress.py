"""Timing a run's phases, and telling a listener how far each has come."""

import contextlib
import threading
import time
from collections.abc import Iterator


class Listener:
    """Hears of a run's progress, always in the thread that started it."""

    def phase(self, message: str) -> None:
        """A phase begins."""

    def progress(self, done: int, total: int) -> None:
        """The phase has come this far."""

    def note(self, message: str) -> None:
        """Something that the user may want to know."""

    def warning(self, message: str) -> None:
        """Something that the user should know."""

    def no_data(self, source: str) -> None:
        """An input is NULL everywhere, most likely because it lies somewhere else."""
        self.warning(f"{source} has no data in the region")


class Progress:
    """Counts the passes of a phase. Only the thread that made it reports them."""

    def __init__(self, listener: Listener) -> None:
        self.listener = listener
        #: By the name of a phase.
        self.seconds: dict[str, float] = {}
        #: The passes of the current phase that have ended, and all that it takes.
        self._passes = [0, 1]
        self._owner = threading.get_ident()

    @contextlib.contextmanager
    def phase(self, name: str, message: str, passes: int = 1) -> Iterator[None]:
        """Announce and time a phase that goes over the tiles `passes` times."""
        self.listener.phase(message)
        self._passes = [0, passes]
        start = time.perf_counter()
        yield
        self.listener.progress(1, 1)
        self._passes = [passes, passes]  # What runs before the next phase reports nothing.
        self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - start

    @contextlib.contextmanager
    def aside(self, is_aside: bool = True) -> Iterator[None]:
        """Let some short passes not count as progress."""
        passes = self._passes
        self._passes = [0, 0] if is_aside else passes
        yield
        self._passes = passes

    def add_pass(self) -> None:
        """The current phase takes one pass more than was announced."""
        self._passes[1] += 1

    def advance(self, done: int, total: int) -> None:
        """Report progress in the current pass; reaching `total` ends the pass."""
        if threading.get_ident() != self._owner:
            return
        finished, passes = self._passes
        if total and finished * total + done < passes * total:
            self.listener.progress(finished * total + done, passes * total)
        self._passes[0] += done == total
