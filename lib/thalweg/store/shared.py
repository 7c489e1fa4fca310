"""The block store of a cluster, whose files are the truth for every process."""

import contextlib
import os
import shutil
import uuid
from typing import Any

import numpy as np

from thalweg.native.kernel import Array
from thalweg.store import codec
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

    def _path(self, key: Key) -> str:
        return f"{self.folder}/{key[0]}/{key[1]}"

    def put(self, key: Key, array: Array) -> None:
        path, packed = self._path(key), codec.encode(array)
        draft, replaced = f"{path}.{uuid.uuid4().hex}", 0
        try:
            with contextlib.suppress(FileExistsError):
                os.mkdir(os.path.dirname(path))
            with open(draft, "wb") as file:
                file.write(packed.data)
            with contextlib.suppress(FileNotFoundError):
                replaced = os.stat(path).st_size
            os.replace(draft, path)
        except OSError as error:
            raise failure(error, self.folder) from None
        self.tally.add(scratch_bytes=packed.size - replaced, scratch_bytes_written=packed.size)
        self._keep(key, array)

    def _read(self, key: Key, dtype: np.dtype[np.generic]) -> Array | None:
        try:
            with open(self._path(key), "rb", buffering=0) as file:
                packed = np.frombuffer(file.readall(), np.uint8)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise failure(error, self.folder) from None
        self.tally.add(scratch_bytes_read=packed.size, cache_misses=1)
        return codec.decode(packed, dtype, self._path(key))

    def get(self, key: Key, dtype: np.dtype[np.generic], last: bool) -> Array | None:
        with self._lock:
            array = self._remove(key) if last else self._touch(key)
            self.hits += array is not None
        if array is None:
            array = self._read(key, dtype)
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
            for key in [key for cache in self._caches for key in cache]:
                self._remove(key)

    def _keep(self, key: Key, array: Array) -> None:
        with self._lock:
            self._insert(key, array)
        self._evict()


def _for_a_task(folder: str) -> SharedStore:
    return SharedStore(folder, TASK_CACHE, Tally())
