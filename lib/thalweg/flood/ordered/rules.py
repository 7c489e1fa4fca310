"""What differs between the floods: which cell leaves the queue next, and how one enters.

A flood starts with the outlets in a queue. It takes the lowest cell out, and puts in the
neighbours that it has not yet reached, until none is left. Heights are integer *keys* that sort
as the elevations do. The methods differ in how they treat a neighbour that is no higher than
the water:

    ORIGINAL   raises it to the water's level, and queues it like any other
    IMPROVED   raises it likewise, but puts it in a plain *pit* queue, which leaves first
    EPSILON    raises it to one key above the water, in the pit queue, so that lakes slope
    CARVE      queues it at its own height, so that paths run along a depression's floor

Before: The outlets are in the queue. The caller knows the neighbours; see `cells` and `mesh`.
After: `enter` has given each cell that was reached its final key.
Cost: Each cell enters and leaves a queue once; see `store.queue`.
Paper: Barnes, Lehman and Mulla (2014), Priority-Flood, Algorithms 1 to 5. `ORIGINAL` is also
    RWFlood, Algorithm 1 of Gomes et al. (2015).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from thalweg.native.kernel import inline
from thalweg.native.types import Array, State
from thalweg.store.queue import (
    Buckets,
    Queue,
    has_pit,
    pit_key,
    pop,
    pop_pit,
    push,
    push_pit,
    top_key,
)

#: Algorithm 1, which is also RWFlood; 2 and 5; 3; and 4.
ORIGINAL, IMPROVED, EPSILON, CARVE = range(4)
_NONE = 2**63 - 1


class Flood(State):
    """A flood under way."""

    method: int
    queue: Buckets
    #: Algorithm 3's PitTop, and the count of its warnings.
    pit_top: int
    overtopped: int


def new_flood(method: int, queue: Queue) -> Flood:
    """A flood that has not begun."""
    return Flood(method=method, queue=queue.state, pit_top=_NONE)


@inline
def is_empty(queue: Buckets) -> bool:
    """Whether the flood is over."""
    return bool(queue.size == 0 and not has_pit(queue))


@inline
def leave(flood: Flood, announce: Callable[..., None], context: Any) -> tuple[int, int]:
    """The key of the next cell, and the cell."""
    queue = flood.queue
    from_pit = has_pit(queue)
    if flood.method == EPSILON:
        if from_pit and queue.size and top_key(queue) == pit_key(queue):
            from_pit = False
        if not from_pit:
            flood.pit_top = _NONE
        elif flood.pit_top == _NONE:
            flood.pit_top = pit_key(queue)
    if from_pit:
        return pop_pit(queue, announce, context)
    return pop(queue, announce, context)


@inline
def enter(flood: Flood, level: int, key: int, cell: int) -> int:
    """Queue a cell that water has reached at `level`, and return its new key."""
    method = flood.method
    queue = flood.queue
    if method in (IMPROVED, EPSILON):
        level += method == EPSILON
        if key <= level:
            flood.overtopped += flood.pit_top < key
            push_pit(queue, level, cell)
            return level
    elif method == ORIGINAL:
        key = max(key, level)
    push(queue, key, cell)
    return key


def _reflect(words: Array) -> Array:
    """Turn a float's sign and magnitude into two's complement, or back."""
    return np.where(words < 0, np.iinfo(words.dtype).min - words, words)


@dataclass(frozen=True)
class Keys:
    """The keys of elevations held as `real`: their value if `whole`, else their rank.

    Whole keys lie close together, so the queue seldom has to move them.
    """

    real: np.dtype[Any]
    whole: bool

    @classmethod
    def of(cls, source: np.dtype[Any], held: np.dtype[Any], method: int) -> "Keys":
        """The keys for a map of type `source` that is held as the float type `held`."""
        if method == EPSILON:
            return cls(np.dtype(np.float64), False)
        return cls(held, source.kind != "f" and source.itemsize <= 4 and source != np.uint32)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of a key."""
        return np.dtype(np.int32 if self.whole or self.real.itemsize == 4 else np.int64)

    def encode(self, z: Array) -> Array:
        """The keys of elevations; that of NaN is of no use."""
        if self.whole:
            with np.errstate(invalid="ignore"):
                return z.astype(self.dtype)
        return _reflect(z.astype(self.real, copy=False).view(self.dtype))

    def decode(self, keys: Array) -> Array:
        """A new array of the elevations of keys."""
        return keys.astype(self.real) if self.whole else _reflect(keys).view(self.real)
