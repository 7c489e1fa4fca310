"""The block store of a cluster, whose files are the truth for every process."""

import contextlib
import os
import shutil
import uuid
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.native.types import Array
from thalweg.store import codec
from thalweg.store.blocks import Key, Store
from thalweg.store.scratch import Tally, failure

#: The cache of one task on a worker.
TASK_CACHE = 8_000_000


class SharedStore(Store):
    """Every block is written at once and atomically, and stays until it is dropped.

    So a task can be repeated. Its cache lasts no longer than it does, as other tasks
    replace blocks. A task is told which blocks exist, and reports those that it adds:
    a file that has vanished must not pass for a block that was never put.
    """

    def __init__(self, folder: str, capacity: int, tally: Tally) -> None:
        super().__init__(folder, capacity, tally)
        #: For each family, a bit for each block that exists; compressed until it is needed.
        self._known: dict[str, bytes | bytearray] = {}
        #: The keys that a task has put; None outside a task.
        self.added: list[Key] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        with self._lock:
            known = {family: zlib.compress(self._bits(family), 1) for family in self._known}
        return _for_a_task, (self.folder, known)

    def _bits(self, family: str) -> bytearray:
        bits = self._known.get(family, bytearray())
        if isinstance(bits, bytes):
            bits = bytearray(zlib.decompress(bits))
        self._known[family] = bits
        return bits

    def register(self, keys: Iterable[Key]) -> None:
        """Record that blocks exist."""
        with self._lock:
            for family, number in keys:
                bits = self._bits(family)
                bits += bytes(max(0, number // 8 + 1 - len(bits)))
                bits[number // 8] |= 1 << number % 8

    def _exists(self, key: Key) -> bool:
        with self._lock:
            bits, number = self._bits(key[0]), key[1]
            return number // 8 < len(bits) and bool(bits[number // 8] >> number % 8 & 1)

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
        self.register([key])
        if self.added is not None:
            self.added.append(key)
        self._keep(key, array)

    def _read(self, key: Key, dtype: np.dtype[np.generic]) -> Array | None:
        try:
            with open(self._path(key), "rb", buffering=0) as file:
                packed = np.frombuffer(file.readall(), np.uint8)
        except FileNotFoundError:
            if self._exists(key):
                raise ThalwegError(f"The scratch file {self._path(key)} has vanished") from None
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
        self._known.pop(family, None)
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


def _for_a_task(folder: str, known: dict[str, bytes | bytearray]) -> SharedStore:
    store = SharedStore(folder, TASK_CACHE, Tally())
    store._known, store.added = known, []
    return store
