"""Finding the parts of a terrain that a flood has cut off from each other.

An *island* is an 8-connected set of pages that still have cells to flood. Flooding one never
touches another, and the order within each is that of the whole, so islands change the cost and
never the result. One island's front needs less memory than all of them, and several can be
flooded at once.

Before: `Cells.counts` says how many cells of each page have yet to leave the queue.
After: Each of an island's pages that has such cells is in exactly one part. A part is one
    island, or a bundle of small ones.
Cost: One breadth-first search over the island's pages; no cell is read.
Paper: Gomes et al. (2015), section 3.2.3.
"""

from dataclasses import dataclass, field

import numpy as np

from thalweg.flood.ordered.cells import Cells
from thalweg.grid.d8 import step
from thalweg.native.kernel import kernel
from thalweg.native.types import I32, I64, U8, U16, Array

#: A split makes at most about this many islands; small ones are bundled.
_MOST_PARTS = 32


@dataclass
class Island:
    """One island or a bundle of them."""

    number: int
    pages: Array
    #: The numbers of the notes that hold its queue, in order, while it waits.
    front: list[int] = field(default_factory=list)
    #: The length of that queue.
    length: int = 0
    #: About how many pages it needs in memory at once.
    need: int = 0


@kernel
def _connect(
    pages: I32, count: int, counts: U16, across: int, unseen: U8, order: I32, ends: I64
) -> int:
    """List the live pages component by component, and return the number of those."""
    for i in range(count):
        unseen[pages[i]] = counts[pages[i]] != 0
    head = tail = islands = 0
    for i in range(count):
        if unseen[pages[i]]:
            unseen[pages[i]] = 0
            order[tail] = pages[i]
            tail += 1
            while head < tail:
                for k in range(8):
                    other = order[head] + step(k, across)
                    if unseen[other]:
                        unseen[other] = 0
                        order[tail] = other
                        tail += 1
                head += 1
            ends[islands] = tail
            islands += 1
    return islands


def split(cells: Cells, pages: Array, unseen: Array, bundle: int, worth: int) -> list[Array]:
    """The live ones of an island's `pages`, in parts of `bundle` pages or more.

    There is one part unless the largest leaves `worth` pages, or an eighth of all.
    `unseen` is a zero byte for each page of the region.
    """
    order = np.empty_like(pages)
    ends = np.zeros(pages.size + 1, np.int64)
    count = _connect(pages, pages.size, cells.counts, cells.across, unseen, order, ends[1:])
    order = order[: ends[count]]
    sizes = np.diff(ends[: count + 1])
    rest = order.size - int(sizes.max(initial=0))
    if count < 2 or rest < min(worth, order.size // 8) or order.size <= bundle:
        return [order]
    bundle = max(bundle, rest // _MOST_PARTS)
    alone = sizes >= bundle
    alone[sizes.argmax()] = True
    small = np.where(alone, 0, sizes)
    part = np.where(alone, -1 - np.arange(count), (np.cumsum(small) - small) // bundle)
    owners = part.astype(np.int32).repeat(sizes)
    return [order[owners == number] for number in np.unique(part)]
