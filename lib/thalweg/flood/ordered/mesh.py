"""The floods of `rules` on any mesh, given as lists of neighbours.

Nodes take the place of cells. The neighbours of node ``i`` are ``neighbours[starts[i]:starts[i
+ 1]]``. The order in which nodes leave the queue is kept, as it has each node after its
receiver: labels pass along it, and breaches against it.

Before: The heights are 64-bit floats, with NaN for NULL, and the outlets are listed.
After: Each node that is connected to an outlet has its flooded height and, unless it is an
    outlet, the node that flooded it as its receiver.
Cost: Each node is queued once, and each list is read once. The mesh is held in memory.
Paper: Barnes, Lehman and Mulla (2014), Priority-Flood, Algorithms 1 to 5.
"""

from dataclasses import dataclass

import numpy as np

from thalweg.flood.ordered.rules import Flood, Keys, enter, is_empty, leave, new_flood
from thalweg.native.kernel import kernel
from thalweg.native.types import F64, I64, Array
from thalweg.schedule.work import Work
from thalweg.store.queue import unannounced

#: In place of a receiver: the node is an outlet or NULL, or water has not reached it.
NONE, _DRY = -1, -2
_STRIDE = 2**18


@kernel
def _advance(
    starts: I64, neighbours: I64, keys: I64, receivers: I64, flood: Flood, order: I64, most: int
) -> int:
    """Flood up to `most` nodes, list them in `order`, and return how many."""
    for done in range(most):
        if is_empty(flood.queue):
            return done
        level, node = leave(flood, unannounced, 0)
        order[done] = node
        for i in range(starts[node], starts[node + 1]):
            other = neighbours[i]
            if receivers[other] == _DRY:
                receivers[other] = node
                keys[other] = enter(flood, level, keys[other], other)
    return most


@kernel
def _label(order: I64, count: int, receivers: I64, labels: I64) -> None:
    """See `Flooded.labels`."""
    label = 0
    for i in range(count):
        receiver = receivers[order[i]]
        label += receiver == NONE
        labels[order[i]] = label if receiver == NONE else labels[receiver]


@kernel
def _breach(order: I64, count: int, receivers: I64, z: F64) -> None:
    """See `Flooded.breached`."""
    for i in range(count - 1, -1, -1):
        receiver = receivers[order[i]]
        if receiver != NONE:
            z[receiver] = min(z[receiver], z[order[i]])


@dataclass(frozen=True)
class Flooded:
    """What a flood leaves; nodes that it does not reach are as they were."""

    z: Array
    receivers: Array
    #: The nodes in the order in which they were flooded.
    order: Array
    overtopped: int

    def labels(self) -> Array:
        """The number of each node's outlet, in flood order from 1; 0 without one."""
        labels = np.zeros(self.z.size, np.int64)
        _label(self.order, self.order.size, self.receivers, labels)
        return labels

    def breached(self) -> Array:
        """The heights, lowered along the receivers so that no path climbs."""
        z = self.z.copy()
        _breach(self.order, self.order.size, self.receivers, z)
        return z


def flood(
    work: Work, z: Array, starts: Array, neighbours: Array, outlets: Array, method: int
) -> Flooded:
    """Flood 64-bit heights from the nodes `outlets`, which are queued in that order."""
    keying = Keys(z.dtype, whole=False)
    keys = keying.encode(z)
    order = np.empty(z.size + _STRIDE, np.int64)
    receivers = np.where(np.isnan(z), NONE, _DRY)
    receivers[outlets] = NONE
    done = 0
    more = _STRIDE
    with work.queue(z.size, work.share(1)) as queue:
        queue.push(np.column_stack([keys[outlets], outlets]))
        state = new_flood(method, queue)
        while more == _STRIDE:
            more = _advance(starts, neighbours, keys, receivers, state, order[done:], _STRIDE)
            done += more
    receivers[receivers == _DRY] = NONE
    return Flooded(keying.decode(keys), receivers, order[:done], state.overtopped)
