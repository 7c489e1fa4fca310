"""The block store: arrays by key, least recently used ones evicted to LZ4 files.

This is the TiledMatrix of Gomes et al. (2015), sections 3.2.1 and 3.3, for stages
that take a whole tile at a time. `paged` is the same idea for single cells.
"""

import contextlib
import os
import threading
from collections import OrderedDict, defaultdict
from collections.abc import Iterator

import numpy as np

from thalweg.native.kernel import Array
from thalweg.store import codec
from thalweg.store.scratch import Tally, failure
from thalweg.store.temp import release_freed, temp

#: A family of blocks, and a block's number in it.
Key = tuple[str, int]
#: Bytes of Python objects behind each cached array.
_OVERHEAD = 400
_WORTH_TRIMMING = 16_000_000


class Store:
    """A cache of `capacity` bytes over files in `folder`; any thread may use it."""

    def __init__(self, folder: str, capacity: int, tally: Tally) -> None:
        self.folder = folder
        self.capacity = capacity
        self.tally = tally
        self.hits = 0
        self._cache: OrderedDict[Key, Array] = OrderedDict()
        self._used = 0
        self._dirty: set[Key] = set()
        self._in_transit: set[Key] = set()
        self._file_sizes: defaultdict[str, dict[int, int]] = defaultdict(dict)
        self._lock = threading.Lock()
        self._arrived = threading.Condition(self._lock)

    def path(self, key: Key) -> str:
        """The file of a block."""
        return f"{self.folder}/{key[0]}.{key[1]}"

    def put(self, key: Key, array: Array) -> None:
        """Keep an array, which the caller must not change afterwards."""
        with self._lock:
            self._insert(key, array)
            self._dirty.add(key)
        self._evict()

    def get(self, key: Key, dtype: np.dtype[np.generic], last: bool) -> Array | None:
        """A block, or None if there is none.

        With `last` the block leaves the store, and the caller may change it.
        """
        with self._lock:
            while key in self._in_transit:
                self._arrived.wait()
            array = self._remove(key) if last else self._cache.get(key)
            on_disk = self._file_sizes[key[0]].get(key[1])
            if array is not None:
                self.hits += 1
                if not last:
                    self._cache.move_to_end(key)
            elif on_disk is not None:
                self._in_transit.add(key)  # Nobody may replace the file while we read it.
        if array is None and on_disk is not None:
            try:
                array = self.read(key, dtype)
            finally:
                with self._lock:
                    self._in_transit.discard(key)
                    self._arrived.notify_all()
                    if array is not None and not last:
                        self._insert(key, array)
            self._evict()
        if last and on_disk is not None:
            self._unlink(key)
        return array

    def drop(self, family: str) -> None:
        """Forget a family of blocks that no task is using."""
        with self._lock:
            while self._in_transit:
                self._arrived.wait()
            for key in [key for key in self._cache if key[0] == family]:
                self._remove(key)
        for number in list(self._file_sizes[family]):
            self._unlink((family, number))

    @contextlib.contextmanager
    def lend(self, amount: int) -> Iterator[None]:
        """Shrink the cache by `amount` bytes while something else needs them."""
        self.capacity -= amount
        try:
            self._evict()
            if amount > _WORTH_TRIMMING:
                release_freed()
            yield
        finally:
            self.capacity += amount

    def read(self, key: Key, dtype: np.dtype[np.generic]) -> Array:
        """Read a block's file."""
        try:
            with open(self.path(key), "rb", buffering=0) as file:
                packed = temp("packed", os.fstat(file.fileno()).st_size, np.uint8)
                size = file.readinto(packed.data)
        except OSError as error:
            raise failure(error, self.folder) from None
        self.tally.add(scratch_bytes_read=size, cache_misses=1)
        return codec.decode(packed[:size], dtype, self.path(key))

    def write(self, path: str, array: Array) -> int:
        """Write a block's file, and return its size."""
        packed = codec.encode(array)
        try:
            # Truncating a file to nothing first would make ext4 flush it on closing.
            with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
                file.write(packed.data)
                file.truncate()
        except OSError as error:
            raise failure(error, self.folder) from None
        self.tally.add(scratch_bytes_written=packed.size)
        return packed.size

    def _insert(self, key: Key, array: Array) -> None:
        while key in self._in_transit:
            self._arrived.wait()
        self._remove(key)
        self._cache[key] = array
        self._used += array.nbytes + _OVERHEAD

    def _remove(self, key: Key) -> Array | None:
        array = self._cache.pop(key, None)
        if array is not None:
            self._used -= array.nbytes + _OVERHEAD
            self._dirty.discard(key)
        return array

    def _unlink(self, key: Key) -> None:
        self.tally.add(scratch_bytes=-self._file_sizes[key[0]].pop(key[1]))
        with contextlib.suppress(FileNotFoundError):
            os.unlink(self.path(key))

    def _evict(self) -> None:
        while self._used > self.capacity:
            with self._lock:
                if not self._cache:
                    return
                key = next(iter(self._cache))
                dirty = key in self._dirty
                array = self._remove(key)
                if not dirty or array is None:
                    continue
                self._in_transit.add(key)
            try:
                size = self.write(self.path(key), array)
                sizes = self._file_sizes[key[0]]
                self.tally.add(scratch_bytes=size - sizes.get(key[1], 0))
                sizes[key[1]] = size
            finally:
                with self._lock:
                    self._in_transit.discard(key)
                    self._arrived.notify_all()
