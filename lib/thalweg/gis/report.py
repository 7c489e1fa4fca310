"""Telling the user: messages, progress, and the statistics file."""

import contextlib
import ctypes
import json
import os
import resource
import threading
import time
from typing import Any

from thalweg.gis import clib
from thalweg.schedule.work import Listener


class Messages(Listener):
    """GRASS messages and progress, at the verbosity and in the format asked for."""

    _shown = -1

    def phase(self, message: str) -> None:
        self.note(message)
        self._shown = -1
        clib.gis().G_percent_reset()
        self.progress(0, 1)

    def progress(self, done: int, total: int) -> None:
        if (step := 50 * done // total) != self._shown:
            self._shown = step
            clib.gis().G_percent(ctypes.c_long(done), ctypes.c_long(total), 2)

    def note(self, message: str) -> None:
        clib.gis().G_message(b"%s", os.fsencode(message))

    def warning(self, message: str) -> None:
        clib.gis().G_warning(b"%s", os.fsencode(message))


def _proportional_size(pid: int) -> int:
    with contextlib.suppress(OSError), open(f"/proc/{pid}/smaps_rollup") as lines:
        return next((int(x.split()[1]) * 1024 for x in lines if x.startswith("Pss:")), 0)
    return 0


class Statistics:
    """Samples the memory of a run's processes, for the file that `stats` names."""

    def __init__(self, helpers: list[int]) -> None:
        self._pids = [os.getpid(), *helpers]
        self._peak = 0
        self._start = time.perf_counter()
        self._finished = threading.Event()
        self._sampler = threading.Thread(target=self._sample, daemon=True)
        self._sampler.start()

    def _sample(self) -> None:
        while True:
            start = time.thread_time()
            self._peak = max(self._peak, sum(map(_proportional_size, self._pids)))
            # A sample walks every page, so it takes longer the more memory there is.
            if self._finished.wait(max(0.1, 50 * (time.thread_time() - start))):
                return

    def text(self, counters: dict[str, Any]) -> str:
        """Stop sampling, and give all figures as JSON."""
        self._finished.set()
        self._sampler.join()
        # Without /proc there is only this process's own peak, in bytes on macOS.
        peak = self._peak or resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        seconds = round(time.perf_counter() - self._start, 4)
        figures = {"seconds": seconds, "peak_memory_bytes": peak, **counters}
        return json.dumps(figures, indent=2) + "\n"
