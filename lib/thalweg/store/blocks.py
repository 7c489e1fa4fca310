"""The block store: arrays by key, least recently used ones evicted to LZ4 files.

This is the TiledMatrix of Gomes et al. (2015), sections 3.2.1 and 3.3, for stages
that take a whole tile at a time. `paged` is the same idea for single cells.
"""

import contextlib
import threading
from collections import OrderedDict
from collections.abc import Iterator, Sequence

import numpy as np

from thalweg.native.kernel import KernelStopped
from thalweg.native.types import Array
from thalweg.store.extents import Extents
from thalweg.store.scratch import Tally
from thalweg.system import memory

#: A family of blocks, and a block's number in it.
Key = tuple[str, int]
#: Bytes of Python objects behind each cached array.
_OVERHEAD = 600
#: Rims and other arrays up to this size cost as much to load as a whole block. They have
#: their own order of eviction, and are safe while they fill under a third of the cache.
_SMALL = 16_384
#: Blocks of one size leave holes in the heap that those of another cannot use. So if the
#: process outgrows the cache, freed memory is returned to the system: before a loan of
#: this many bytes, and whenever this many and a tenth of the cache have come or gone.
_WORTH_TRIMMING = 16_000_000


class Store:
    """A cache of `capacity` bytes over files in `folder`; any thread may use it."""

    def __init__(self, folder: str, capacity: int, tally: Tally) -> None:
        self.folder = folder
        self.capacity = capacity
        self.tally = tally
        self.hits = 0
        #: Once this is set, a task ends at the next block that it asks for.
        self.is_halted = False
        #: What the whole process may hold, if all of it is this run's.
        self.ceiling: float | None = None
        #: The part of the capacity that is left empty to stay under the ceiling.
        self._lost = 0
        # Each pair is for large arrays, then for small ones.
        self._caches: list[OrderedDict[Key, Array]] = [OrderedDict(), OrderedDict()]
        self._used = [0, 0]
        self._come = self._gone = 0
        self._baseline = memory.resident()
        self._dirty: set[Key] = set()
        self._in_transit: set[Key] = set()
        self._files: dict[str, Extents] = {}
        self._lock = threading.Lock()
        self._arrived = threading.Condition(self._lock)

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
        if self.is_halted:
            raise KernelStopped
        with self._lock:
            while key in self._in_transit:
                self._arrived.wait()
            array = self._remove(key) if last else self._touch(key)
            self.hits += array is not None
            file = self._files.get(key[0])
            if array is not None and not last:
                return array
            if file is not None and key[1] in file.places:
                self._in_transit.add(key)
            else:
                file = None
        if file is not None:
            array = self._from_file(file, key, dtype, array, last)
        self._evict()
        return array

    def _from_file(
        self,
        file: Extents,
        key: Key,
        dtype: np.dtype[np.generic],
        array: Array | None,
        last: bool,
    ) -> Array:
        """End the transit of a block: read it unless it is at hand, and keep or free it."""
        try:
            if array is None:
                array = file.read(key[1], dtype)
                self._gone += last * array.nbytes  # It touches freed pages on its way through.
            if last:
                file.free(key[1])
        finally:
            with self._lock:
                self._in_transit.discard(key)
                self._arrived.notify_all()
                if array is not None and not last:
                    self._insert(key, array)
        return array

    def get_each(
        self, family: str, numbers: Sequence[int], dtype: np.dtype[np.generic]
    ) -> list[Array | None]:
        """Like `get` for several small blocks, but quicker; a negative number has none."""
        with self._lock:
            found = [self._touch((family, number)) for number in numbers]
            missing = [i for i, array in enumerate(found) if array is None]
            self.hits += len(found) - len(missing)
        for i in missing:
            if numbers[i] >= 0:
                found[i] = self.get((family, numbers[i]), dtype, False)
        return found

    def drop(self, family: str) -> None:
        """Forget a family of blocks that no task is using."""
        with self._lock:
            while self._in_transit:
                self._arrived.wait()
            for key in [key for cache in self._caches for key in cache if key[0] == family]:
                self._remove(key)
            file = self._files.pop(family, None)
        if file is not None:
            file.close()

    def close(self) -> None:
        """Remove the files, once no thread is at work."""
        while self._files:
            self._files.popitem()[1].close()

    @contextlib.contextmanager
    def lend(self, amount: int) -> Iterator[None]:
        """Shrink the cache by `amount` bytes while something else needs them."""
        self.capacity -= amount
        try:
            self._evict()
            if amount > _WORTH_TRIMMING and self._trim(amount):
                self._evict()
                self._trim()
            yield
        finally:
            self.capacity += amount
            self._lost = 0

    def _trim(self, coming: int = 0) -> bool:
        """Return freed memory to the system; true if the cache must shrink as well."""
        self._come = self._gone = 0
        # A loan takes memory only as it is touched, so room is kept for all of it.
        if 0 < memory.resident() < self._baseline + self.capacity:
            return False
        memory.release_freed()
        # Small arrays that stay pin the pages around them, which no trimming returns.
        if self.ceiling is None or (excess := memory.resident() + coming - self.ceiling) <= 0:
            return False
        self._lost = min(self._lost + int(excess), max(0, self.capacity) // 2)
        return True

    def _touch(self, key: Key) -> Array | None:
        for cache in self._caches:
            if (array := cache.get(key)) is not None:
                cache.move_to_end(key)
                return array
        return None

    def _insert(self, key: Key, array: Array) -> None:
        while key in self._in_transit:
            self._arrived.wait()
        self._remove(key)
        small = array.nbytes <= _SMALL
        self._caches[small][key] = array
        self._used[small] += array.nbytes + _OVERHEAD
        self._come += array.nbytes

    def _remove(self, key: Key) -> Array | None:
        small = key in self._caches[True]
        array = self._caches[small].pop(key, None)
        if array is not None:
            self._used[small] -= array.nbytes + _OVERHEAD
            self._gone += array.nbytes
            self._dirty.discard(key)
        return array

    def _evict(self) -> None:
        if max(self._come, self._gone) > _WORTH_TRIMMING + self.capacity // 10:
            self._trim()
        while sum(self._used) > (room := self.capacity - self._lost):
            with self._lock:
                small = 3 * self._used[True] > room and self._used[True] > 0
                if not self._caches[small]:
                    return
                key = next(iter(self._caches[small]))
                dirty = key in self._dirty
                array = self._remove(key)
                assert array is not None
                if not dirty:
                    continue
                if key[0] not in self._files:
                    self._files[key[0]] = Extents(f"{self.folder}/{key[0]}", self.tally)
                file = self._files[key[0]]
                self._in_transit.add(key)
            try:
                file.write(key[1], array)
            finally:
                with self._lock:
                    self._in_transit.discard(key)
                    self._arrived.notify_all()
