"""The block store: arrays by key, which are evicted to compressed files if they do not fit.

This is the TiledMatrix of Gomes et al. (2015), sections 3.2.1 and 3.3, for stages
that take a whole tile at a time. `paged` is the same idea for single cells. The work is done
in `caching`, where kernels need no Python for it; this is Python's way in.
"""

import contextlib
import functools
import operator
import os
import threading
import time
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np

from thalweg.native.callees import hook
from thalweg.native.kernel import address_of
from thalweg.native.types import Array, State
from thalweg.store import codec, service
from thalweg.store.buffers import SMALL
from thalweg.store.caching import AGAIN, LAST, MUST_WAIT
from thalweg.store.extents import File
from thalweg.store.index import NO_MEMORY, Cache, Family
from thalweg.store.pool import cool, new_pool
from thalweg.store.scratch import Tally, failure
from thalweg.store.service import serve
from thalweg.system import files, memory, threads

#: A family of blocks, and a block's number in it.
Key = tuple[str, int]
#: Its path is asked for only when a block must go there.
Folder = str | os.PathLike[str]
#: Blocks of one size leave holes in the heap that those of another cannot use. So if the
#: process outgrows the cache, freed memory is returned to the system: before a loan of
#: this many bytes, and whenever this many and a tenth of the cache have come or gone.
_WORTH_TRIMMING = 16_000_000
#: One part in so many of the cache is set aside for holes at each trim, and at most.
_HOLES_STEP, _MOST_HOLES = 32, 6
#: The bytes to evict at once for which more threads are started.
_WORTH_THREADS = 4_000_000
#: A family has a lane of files for each thread, up to so many; see `extents`.
_MOST_LANES = 4
#: A map of over so many bytes has stripes, in up to so many files, which all stay open.
STRIPED_BYTES, _MOST_FILES = 200_000_000, 16


class _Held:
    """A buffer as the base of arrays, which is released with the last of them."""

    def __init__(self, family: Family, buffer: int, length: int, dtype: np.dtype[Any]) -> None:
        self._family = family
        self._release = serve.brief.prepared(service.RELEASE, family.address, 0, buffer, 0)
        shape = (length // dtype.itemsize,)
        data = (buffer, False)
        self.__array_interface__ = {"shape": shape, "typestr": dtype.str, "data": data}

    __del__ = property(operator.attrgetter("_release"))


def path_of(where: int) -> str:
    """The path of the family or the file at an address."""
    folder, name = State.at[where].held["place"]
    return f"{os.fspath(folder)}/{name}"


def _fail(where: int, code: int) -> None:
    if code == NO_MEMORY:
        raise MemoryError
    codec.check_moved(code, path_of(where))


def _create_file(lock: threading.Lock, where: int, _: int) -> None:
    file: Any = State.at[where]
    with lock:
        try:
            file.number = file.number or 1 + files.create(path_of(where))
        except OSError as error:
            raise failure(error, os.path.dirname(path_of(where))) from None


def _remove_file(lock: threading.Lock, family: int, where: int) -> None:
    """Under the lock of `_create_file`, as a new file takes the same name."""
    with lock:
        if number := serve(service.DETACH, family, 0, where, 0)[0]:
            files.discard(number - 1, path_of(where))


def _new_family(
    cache: Cache, folder: Folder, name: str, item: int, lanes: int, stripes: int
) -> Family:
    family = Family(cache=cache, item=item, packer=cache.c, lanes=lanes, stripes=stripes)
    family.held["place"] = folder, name
    family.held["states"] = own = [File() for _ in range(lanes * stripes)]
    for i, file in enumerate(own):
        file.held["place"] = folder, f"{name}.{i}" if i else name
    family.files = np.array([file.address for file in own], np.int64)
    return family


def _tidy(store: "weakref.ref[Store]", *unused: int) -> None:
    if alive := store():
        alive.tidy()


class Store:
    """A cache of `capacity` bytes over files in `folder`; any thread may use it."""

    def __init__(self, folder: Folder, capacity: int, tally: Tally, users: int = 1) -> None:
        """`users` are the threads that may be expected to evict blocks at once."""
        self.folder = folder
        self._lanes = min(users, _MOST_LANES)
        self.tally = tally
        self._ceiling: float | None = None
        self._capacity = self._whole = capacity
        #: The part of the capacity that is left empty to stay under the ceiling.
        self._lost = 0
        #: Another such part, which stands for the holes between blocks.
        self._holes = 0
        self._lending = threading.Lock()
        self._baseline = memory.resident()
        self._families: dict[str, Family] = {}
        #: The family that each owner keeps alive, and the owners that have gone.
        self._owned: dict[weakref.ref[Any], str] = {}
        self._gone: list[weakref.ref[Any]] = []
        #: Once its `is_halted` is set, a task ends at the next block that it asks for.
        self.cache = cache = Cache(c=codec.c_functions(), traffic=tally.traffic, room=capacity)
        cache.pool = new_pool(2 * min(capacity, memory.installed() // 2))
        cache.used, cache.oldest, cache.newest = np.zeros((3, 2), np.int64)
        cache.held["lock"] = threads.CLock()
        cache.lock = cache.held["lock"].address
        cache.fail = hook(_fail)
        naming = threading.Lock()
        cache.create = hook(functools.partial(_create_file, naming))
        cache.remove = hook(functools.partial(_remove_file, naming))
        cache.tidy = hook(functools.partial(_tidy, weakref.ref(self)))
        self._any = self.family("", np.dtype(np.uint8))

    @property
    def capacity(self) -> int:
        """The bytes of the cache that are not lent."""
        return self._capacity

    @capacity.setter
    def capacity(self, size: int) -> None:
        self._capacity = size
        self.cache.room = size - self._left_empty

    @property
    def _left_empty(self) -> int:
        return self._lost + min(self._holes, max(0, self._capacity) // 4)

    @property
    def ceiling(self) -> float | None:
        """What the whole process may hold, if all of it is this run's."""
        return self._ceiling

    @ceiling.setter
    def ceiling(self, size: float) -> None:
        self._ceiling = size
        if gauge := memory.open_gauge():
            self.cache.held["gauge"] = gauge
            self.cache.gauge = gauge.fileno()
            self.cache.most_pages = int(min(size, 2**62)) // memory.PAGE

    @property
    def unused(self) -> int:
        """The bytes that could be kept without evicting anything."""
        self.free_unused()
        return int(self.cache.room - self.cache.used.sum())

    def family(self, name: str, dtype: np.dtype[Any], cells: int = 0) -> Family:
        """What kernels know of a family of blocks; a map's has so many `cells`."""
        if (family := self._families.get(name)) is None:
            is_large = cells * dtype.itemsize > STRIPED_BYTES
            stripes = _MOST_FILES // max(2, self._lanes) if is_large else 1
            family = _new_family(
                self.cache, self.folder, name, dtype.itemsize, self._lanes, stripes
            )
            family = self._families.setdefault(name, family)
        return family

    def put(self, key: Key, array: Array) -> None:
        """Keep a copy of an array."""
        array = np.ascontiguousarray(array)
        block = (
            self.family(key[0], array.dtype).address,
            key[1],
            address_of(array),
            array.nbytes,
        )
        if array.nbytes > SMALL or serve.brief(service.TRY_REMEMBER, *block)[0] == MUST_WAIT:
            serve.calling_back(service.REMEMBER, *block)
            self.tidy()

    def get(self, key: Key, dtype: np.dtype[np.generic], last: bool) -> Array | None:
        """A flat block, or None if there is none.

        With `last` the block leaves the store, and the caller may change it.
        """
        family = self.family(key[0], dtype)
        use = LAST if last else AGAIN
        buffer, length = serve.brief(service.TRY_FIND, family.address, key[1], 0, use)
        if has_waited := buffer == MUST_WAIT:
            buffer, length = serve.calling_back(service.FIND, family.address, key[1], 0, use)
        block = np.asarray(_Held(family, buffer, length, dtype)) if buffer else None
        if has_waited or last:
            self.tidy()
        return block

    def keep_for(self, owner: object, name: str) -> None:
        """Keep a family for as long as an object lives.

        Its end is only noted, by a call that runs no Python: it may come on any thread, and
        a signal that arrives in a destructor is lost.
        """
        self._owned[weakref.ref(owner, self._gone.append)] = name

    def free_unused(self) -> None:
        """Drop the families whose owners have gone. Every pass and every loan begins so."""
        with contextlib.suppress(IndexError):  # Two threads may be at it.
            while True:
                self.drop(name := self._owned.pop(self._gone.pop()))
                if not self.cache.is_halted:  # Otherwise a thread may still be spilling it.
                    del self._families[name]

    def drop(self, name: str) -> None:
        """Forget a family of blocks that no task is using."""
        if (family := self._families.get(name)) is None:
            return
        while serve(service.CLEAR, family.address, 0, 0, 0)[0] and not self.cache.is_halted:
            time.sleep(0.001)  # A thread that makes room for its own blocks is writing one.
        for file in family.held["states"]:
            if file.number:
                number = file.number - 1
                file.number = 0
                files.discard(number, path_of(file.address))

    def close(self) -> None:
        """Free the memory and remove the files, once no thread is at work."""
        self.cache.is_halted = True
        for name in list(self._families):
            Store.drop(self, name)
        if gauge := self.cache.held.pop("gauge", None):
            gauge.close()
        if self.ceiling is None:  # Otherwise the process is about to end.
            cool(self.cache.pool)

    @contextlib.contextmanager
    def lend(self, amount: int, as_blocks: bool = False) -> Iterator[None]:
        """Shrink the cache by `amount` bytes while something else needs them.

        Kernels that take them `as_blocks` can use the pool's free pages, so those are kept.
        """
        self.free_unused()
        with self._lending:
            self.capacity -= amount
        try:
            self._evict()
            if amount > _WORTH_TRIMMING and not as_blocks and self._trim(amount):
                self._trim()
            yield
        finally:
            with self._lending:
                self._lost = 0
                self.capacity += amount

    def tidy(self) -> None:
        """Return freed memory to the system, if many blocks have come or gone.

        Under a ceiling that is known, pages are kept: touching them anew takes long.
        """
        turnover = max(self.cache.come, self.cache.gone)
        if self.ceiling is None:
            if turnover > _WORTH_TRIMMING + self._capacity // 10:
                self._trim()
        elif turnover > _WORTH_TRIMMING:
            self.cache.come = self.cache.gone = 0
            if memory.resident() > self.ceiling:
                self._allow_for_holes()
                self._trim()

    def _allow_for_holes(self) -> None:
        """Shrink the cache a little. Holes come back after a trim, and must be touched anew."""
        with self._lending:
            wanted = self._holes + self._whole // _HOLES_STEP
            self._holes = min(wanted, self._whole // _MOST_HOLES)
            self.cache.room = self._capacity - self._left_empty

    def make_way(self) -> None:
        """Return freed memory before loans are filled, as the heap may have their room."""
        self.free_unused()
        lent = self._whole - self._capacity
        if self.ceiling is not None and memory.resident() + lent > self.ceiling:
            self._trim()

    def _evict(self) -> None:
        """Make the blocks fit; if many must go, on as many threads as the store has users."""
        evict = functools.partial(serve.calling_back, service.EVICT, self._any.address, 0, 0, 0)
        others = self._lanes - 1
        if not others or -self.unused < _WORTH_THREADS:
            evict()
            return
        with threads.pool_of(others) as pool:
            calls = [pool.submit(evict) for _ in range(others)]
            evict()
        for call in calls:
            call.result()

    def _trim(self, coming: int = 0) -> bool:
        """Return freed memory to the system; true if the cache had to shrink as well."""
        self.cache.come = self.cache.gone = 0
        # A loan takes memory only as it is touched, so room is kept for all of it.
        if 0 < memory.resident() < self._baseline + self._capacity:
            return False
        cool(self.cache.pool)
        memory.release_freed()
        # Small arrays that stay pin the pages around them, which no trimming returns.
        if self.ceiling is None or (excess := memory.resident() + coming - self.ceiling) <= 0:
            return False
        self._lost = min(self._lost + int(excess), max(0, self._capacity) // 2)
        self.cache.room = self._capacity - self._left_empty
        self._evict()
        return True
