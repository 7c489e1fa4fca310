"""A real Dask scheduler and two one-thread workers, on loopback."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import distributed
import psutil

from tools.install import CHECKOUT

#: The settings that docs/cluster.md advises.
_QUIET = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
}


class Cluster:
    """Workers import the library from `library`, and are started through `prefix`."""

    def __init__(
        self,
        folder: Path,
        workers: int = 2,
        library: Path = CHECKOUT / "lib",
        prefix: Sequence[str] = (),
    ) -> None:
        self.file = folder / "scheduler.json"
        self._folder, self._count, self._prefix = folder, workers, prefix
        self._env = os.environ | {"PYTHONPATH": str(library), **_QUIET}
        self._processes: list[subprocess.Popen[bytes]] = []

    def _start(self, *arguments: str, prefix: Sequence[str] = ()) -> subprocess.Popen[bytes]:
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        dask = [sys.executable, "-m", "dask", *arguments, "--scheduler-file", str(self.file)]
        with open(self._folder / "log", "a") as log:
            process = subprocess.Popen([*prefix, *dask, *local], env=self._env, stderr=log)
        self._processes.append(process)
        return process

    def __enter__(self) -> Self:
        self._folder.mkdir(parents=True, exist_ok=True)
        self.file.unlink(missing_ok=True)
        try:
            self._start("scheduler", "--port", "0")
            worker = "worker", "--nthreads", "1", "--no-nanny", "--local-directory"
            self.workers = [
                self._start(*worker, str(self._folder), prefix=self._prefix)
                for _ in range(self._count)
            ]
            deadline = time.monotonic() + 60
            while not (self.file.exists() and "}" in self.file.read_text()[-2:]):
                if time.monotonic() > deadline:
                    raise TimeoutError((self._folder / "log").read_text())
                time.sleep(0.1)
            self.address: str = json.loads(self.file.read_text())["address"]
            with distributed.Client(self.address, set_as_default=False) as client:
                if self._count:
                    client.wait_for_workers(self._count, timeout=60)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        for process in self._processes:
            process.kill()
            process.wait()

    def cpu_seconds(self) -> tuple[float, float]:
        """The processor time that the scheduler has used, and that all workers have."""
        scheduler, *workers = (
            sum(psutil.Process(p.pid).cpu_times()[:2]) for p in self._processes
        )
        return scheduler, sum(workers)

    def peak_megabytes(self) -> float:
        """The most memory that a worker has held."""
        statuses = [Path(f"/proc/{worker.pid}/status").read_text() for worker in self.workers]
        return max(int(text.split("VmHWM:")[1].split()[0]) * 1024 / 1e6 for text in statuses)
