"""The block store of a cluster, whose files are the truth for every process."""

import contextlib
import functools
import os
import threading
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from thalweg.native.callees import hook
from thalweg.native.types import Array
from thalweg.store import service
from thalweg.store.blocks import Folder, Key, Store, path_of
from thalweg.store.packs import Directory, Pack, Receipt, Runs
from thalweg.store.scratch import Tally
from thalweg.system import files

#: The cache of one task on a worker, and the sealed packs that a process keeps open.
TASK_CACHE, _OPEN = 8_000_000, 64


class SharedStore(Store):
    """Every block is written at once, to a pack of this process's own.

    A task sees the packs that were registered when it was made, and its own. Those count only
    once the task has returned their receipts, so it may die or run twice at any point.

    Removing a pack takes time that grows with its size. So those that are no longer needed are
    only listed as `stale`, for later tasks to `remove`.
    """

    folder: str

    def __init__(self, folder: Folder, capacity: int, tally: Tally, users: int = 1) -> None:
        super().__init__(os.fspath(folder), capacity, tally, users)
        self._directories: dict[str, Directory] = defaultdict(Directory)
        self._writing: dict[str, Pack] = {}
        self.stale: list[str] = []
        self._sealed = functools.lru_cache(_OPEN)(functools.partial(Pack, self.folder))
        self._lock = threading.Lock()
        self.cache.is_shared = True
        self.cache.load = hook(self._load)
        self.cache.save = hook(self._save)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickling gives the store of a task, which sees all that was put so far."""
        self.register(self.seal())
        with self._lock:
            runs = {family: directory.runs() for family, directory in self._directories.items()}
            return _for_a_task, (self.folder, runs)

    def seal(self) -> list[Receipt]:
        """Finish this process's packs, while no thread is writing them."""
        with self._lock:
            packs = self._writing
            self._writing = {}
        return [pack.seal() for pack in packs.values()]

    def register(self, receipts: Iterable[Receipt]) -> None:
        """Let sealed packs count."""
        with self._lock:
            for receipt in receipts:
                self._directories[receipt.family].add(receipt)
                self.tally.add(scratch_bytes=receipt.size)

    def put(self, key: Key, array: Array) -> None:
        with self._lock:
            if (pack := self._writing.get(key[0])) is None:
                pack = self._writing[key[0]] = Pack(self.folder, key[0])
        self.tally.add(scratch_bytes_written=pack.write(key[1], array))
        super().put(key, array)

    def _read(self, key: Key, dtype: np.dtype[np.generic]) -> Array | None:
        family, number = key
        with self._lock:
            if (pack := self._writing.get(family)) is None or number not in pack.places:
                directory = self._directories.get(family)
                if (name := directory and directory.find(number)) is None:
                    return None
                pack = self._sealed(family, name)
        self.tally.add(scratch_bytes_read=pack.places[number][1], cache_misses=1)
        return pack.read(number, dtype)

    def _family_at(self, where: int) -> tuple[str, np.dtype[Any]]:
        """A family's name, and a type as wide as its values."""
        name = os.path.basename(path_of(where))
        return name, np.dtype(f"u{self._families[name].item}")

    def _save(self, family: int, words: int) -> None:
        """For kernels: `put` the block whose number, address and length are three words."""
        name, dtype = self._family_at(family)
        number, start, length = files.bytes_at(words, 24).cast("q")
        self.put((name, number), np.frombuffer(files.bytes_at(start, length), dtype))

    def _load(self, family: int, number: int) -> int:
        """For kernels: a new buffer with a block that is not cached, or 0."""
        name, dtype = self._family_at(family)
        if (array := self._read((name, number), dtype)) is None:
            return 0
        buffer, length = service.serve.brief(service.ALLOCATE, family, 0, 0, array.nbytes)
        files.bytes_at(buffer, length)[:] = array.view(np.uint8).data
        return buffer

    def drop(self, family: str) -> None:
        super().drop(family)
        if unsealed := self._writing.pop(family, None):
            self.stale.append(unsealed.path)
        self._sealed.cache_clear()
        self._retire(family, self._directories.pop(family, Directory()).sizes)

    def _retire(self, family: str, sizes: dict[int, int]) -> None:
        """List some packs as stale, given the size of each by its name."""
        self.stale += [f"{self.folder}/{family}/{name}" for name in sizes]
        self.tally.add(scratch_bytes=-sum(sizes.values()))

    def refresh(self, families: Iterable[str]) -> None:
        """Catch up with families that tasks have written, and are done with."""
        with self._lock:
            changed = set(families) & self._directories.keys()
            if changed:
                self._sealed.cache_clear()  # Windows removes no pack that is open.
            for family in changed:
                super().drop(family)
                self._retire(family, self._directories[family].superseded())

    def close(self) -> None:
        self._writing.clear()
        self._sealed.cache_clear()
        super().close()


def remove(paths: Iterable[str]) -> None:
    """Remove stale packs, unless an earlier try of the same task has.

    Unlike `files.remove` it opens none and starts no thread, as a task can wait for the disk.
    """
    for path in paths:
        with contextlib.suppress(OSError):
            os.unlink(path)


def _for_a_task(folder: str, known: dict[str, Runs]) -> SharedStore:
    store = SharedStore(folder, TASK_CACHE, Tally())
    store._directories.update({family: Directory(runs) for family, runs in known.items()})
    return store
