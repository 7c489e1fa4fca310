"""The file that `stats` names."""

import json
import os
import threading
import time
from typing import Any

from thalweg.system import memory


class Statistics:
    """Samples the memory of a run's processes from now on."""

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
            self._peak = max(self._peak, sum(map(memory.proportional_size, self._pids)))
            # A sample walks every page, so it takes longer the more memory there is.
            if self._finished.wait(max(0.1, 50 * (time.thread_time() - start))):
                return

    def text(self, counters: dict[str, Any]) -> str:
        """Stop sampling, and give all figures as JSON."""
        self._finished.set()
        self._sampler.join()
        seconds = round(time.perf_counter() - self._start, 4)
        peak = self._peak or memory.own_peak()
        return (
            json.dumps({"seconds": seconds, "peak_memory_bytes": peak, **counters}, indent=2)
            + "\n"
        )
