"""The block store of a cluster, whose files are the truth for every process."""

import contextlib
import os
import shutil
import uuid
from typing import Any

import numpy as np

from thalweg.native.kernel import Array
from thalweg.store.blocks import Key, Store
from thalweg.store.scratch import Tally, failure

#: The cache of one task on a worker.
TASK_CACHE = 8_000_000


class SharedStore(Store):
    """Every block is written at once and atomically, and stays until it is dropped.

    So a task can be repeated. Its cache lasts no longer than it does, as other tasks
    replace blocks.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return _for_a_task, (self.folder,)

    def path(self, key: Key) -> str:
        return f"{self.folder}/{key[0]}/{key[1]}"

    def put(self, key: Key, array: Array) -> None:
        draft = f"{self.path(key)}.{uuid.uuid4().hex}"
        try:
            with contextlib.suppress(FileExistsError):
                os.mkdir(os.path.dirname(draft))
            size = self.write(draft, array)
            with contextlib.suppress(FileNotFoundError):
                size -= os.stat(self.path(key)).st_size
            os.replace(draft, self.path(key))
        except OSError as error:
            raise failure(error, self.folder) from None
        self.tally.add(scratch_bytes=size)
        self._keep(key, array)

    def get(self, key: Key, dtype: np.dtype[np.generic], last: bool) -> Array | None:
        with self._lock:
            array = self._remove(key)
        if array is not None:
            self.hits += 1
        elif os.path.exists(self.path(key)):
            array = self.read(key, dtype)
        if array is not None and not last:
            self._keep(key, array)
        return array

    def drop(self, family: str) -> None:
        super().drop(family)
        folder = f"{self.folder}/{family}"
        if os.path.isdir(folder):
            self.tally.add(scratch_bytes=-sum(e.stat().st_size for e in os.scandir(folder)))
            shutil.rmtree(folder, ignore_errors=True)

    def forget(self) -> None:
        """Empty the cache, because other processes are at work."""
        with self._lock:
            for key in list(self._cache):
                self._remove(key)

    def _keep(self, key: Key, array: Array) -> None:
        with self._lock:
            self._insert(key, array)
        self._evict()


def _for_a_task(folder: str) -> SharedStore:
    return SharedStore(folder, TASK_CACHE, Tally())
