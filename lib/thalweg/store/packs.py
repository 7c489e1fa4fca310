"""Packs: the scratch files of a cluster, each with many blocks of one family.

A task appends the blocks that it writes to a pack of its own, and then seals it. A block that
is written again goes into a later pack, and a `Directory` knows which pack has the latest.

    | blocks ... | index: the number, offset and size of each | length of the index: 8 bytes |

Always: a sealed pack never changes, so any process may read it without a lock.
Cost: reading a block takes a search of the directory and, once its pack is open, one read.
"""

import contextlib
import os
import threading
import uuid
from typing import NamedTuple

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.native.types import Array
from thalweg.store import codec
from thalweg.store.scratch import failure
from thalweg.system import files

#: The packs that a directory lists apart, before it merges them into its runs.
_RECENT = 64


class Receipt(NamedTuple):
    """What is known of a sealed pack."""

    family: str
    name: int
    numbers: Array
    size: int


class Pack:
    """An open pack: a new one, or with `name` a sealed one. Any thread may use it."""

    def __init__(self, folder: str, family: str, name: int | None = None) -> None:
        self._folder = folder
        self._family = family
        self._lock = threading.Lock()
        self.name = uuid.uuid4().int >> 65 if name is None else name
        self._end = 0
        self.path = f"{folder}/{family}/{self.name}"
        #: The offset and the size of each block.
        self.places: dict[int, tuple[int, int]] = {}
        try:
            if name is None:
                with contextlib.suppress(FileExistsError):
                    os.mkdir(os.path.dirname(self.path))
            self._file = open(self.path, "xb+" if name is None else "rb", buffering=0)  # noqa: SIM115
        except OSError as error:
            if name is not None and isinstance(error, FileNotFoundError):
                raise ThalwegError(f"The scratch file {self.path} has vanished") from None
            raise failure(error, folder) from None
        if name is not None:
            self._read_index()

    def _bytes(self, offset: int, size: int) -> Array:
        packed = codec.room(size)
        try:
            return packed[: files.read_at(self._file.fileno(), packed.data, offset)]
        except OSError as error:
            raise failure(error, self._folder) from None

    def _read_index(self) -> None:
        end = os.fstat(self._file.fileno()).st_size - 8
        size = int(self._bytes(end, 8).view(np.int64)[0]) if end > 0 else -1
        if not 0 < size <= end:
            raise codec.damaged(self.path)
        index = codec.decode(self._bytes(end - size, size), np.dtype(np.int64), self.path)
        numbers, offsets, sizes = index.reshape(3, -1).tolist()
        self.places = dict(zip(numbers, zip(offsets, sizes, strict=True), strict=True))

    def _append(self, packed: Array) -> int:
        with self._lock:
            offset = self._end
            self._end += packed.size
        try:
            files.write_at(self._file.fileno(), packed.data, offset)
        except OSError as error:
            raise failure(error, self._folder) from None
        return offset

    def write(self, number: int, array: Array) -> int:
        """Add a block, and return the bytes that it takes."""
        packed = codec.encode(array)
        self.places[number] = self._append(packed), packed.size
        return packed.size

    def read(self, number: int, dtype: np.dtype[np.generic]) -> Array:
        """A block that it has."""
        return codec.decode(self._bytes(*self.places[number]), dtype, self.path)

    def seal(self) -> Receipt:
        """Finish a new pack, and close it."""
        rows = [(number, *place) for number, place in sorted(self.places.items())]
        index = np.array(rows, np.int64).reshape(-1, 3).T.copy()
        self._append(packed := codec.encode(index))
        self._append(np.array([packed.size], np.int64).view(np.uint8))
        try:
            self._file.close()
        except OSError as error:
            raise failure(error, self._folder) from None
        return Receipt(self._family, self.name, index[0], self._end)

    def __del__(self) -> None:
        with contextlib.suppress(OSError, AttributeError):
            self._file.close()


class Runs(NamedTuple):
    """Runs of consecutive numbers that are in one pack, in order."""

    starts: Array
    stops: Array
    packs: Array

    def find(self, number: int) -> int | None:
        """The pack that has a block."""
        run = int(self.stops.searchsorted(number, "right"))
        is_in_run = run < self.stops.size and self.starts[run] <= number
        return int(self.packs[run]) if is_in_run else None


class Directory:
    """Which pack has the latest block of each number, in one family."""

    def __init__(self, runs: Runs | None = None) -> None:
        self._runs = runs or Runs(*np.empty((3, 0), np.int64))
        self._recent: list[Receipt] = []
        #: The bytes of each pack.
        self.sizes: dict[int, int] = {}

    def add(self, receipt: Receipt) -> None:
        """Its blocks replace any earlier ones."""
        self._recent.append(receipt)
        self.sizes[receipt.name] = receipt.size

    def find(self, number: int) -> int | None:
        """The pack that has a block."""
        if len(self._recent) > _RECENT:
            self.runs()
        for receipt in reversed(self._recent):
            numbers = receipt.numbers
            if numbers.size and numbers[0] <= number <= numbers[-1] and number in numbers:
                return receipt.name
        return self._runs.find(number)

    def runs(self) -> Runs:
        """All of it, in a form that is small enough for every task."""
        if self._recent:
            starts, stops, packs = self._runs
            recent = self._recent[::-1]
            lengths = stops - starts
            old = np.arange(lengths.sum()) + (stops - lengths.cumsum()).repeat(lengths)
            newest_first = np.concatenate([*(r.numbers for r in recent), old])
            numbers, latest = np.unique(newest_first, return_index=True)
            names = np.r_[np.array([r.name for r in recent], np.int64), packs]
            homes = names.repeat(np.r_[[r.numbers.size for r in recent], lengths])[latest]
            starts_run = (np.diff(numbers, prepend=-2) != 1) | (np.diff(homes, prepend=-1) != 0)
            firsts = np.flatnonzero(starts_run)
            lasts = np.r_[firsts[1:], numbers.size][: firsts.size] - 1
            self._runs = Runs(numbers[firsts], numbers[lasts] + 1, homes[firsts])
            self._recent = []
        return self._runs

    def superseded(self) -> dict[int, int]:
        """Forget the packs that have no latest block, and return their sizes by name."""
        live = set(self.runs().packs.tolist())
        return {name: self.sizes.pop(name) for name in self.sizes.keys() - live}
