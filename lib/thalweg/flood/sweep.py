"""Flooding a watershed graph by sweeping its edges from the lowest to the highest.

Picture the water rising everywhere at once. A node is *done* once its water can get out. An
edge between two nodes that are not done merges them into one lake. An edge between a node that
is done and one that is not is where that lake spills, which fixes its level.

The paper has one node that is done from the start, the outside. Here any number of *terminals*
are, because their levels will be known later. So the same sweep floods a tile up to its ring,
and a band of tiles up to the next band.

Before: The terminals are the first nodes, and node 0 is the outside.
After: A *record* gives each node the height at which it spills towards a terminal, and that
    terminal. The edges that are left form a forest, which keeps the lowest path between any two
    terminals. `settle` turns a record and the terminals' levels into all levels.
Cost: A sort of the edges, and then nearly constant time for each.
Paper: Arge et al. (2003), section 2.3.
"""

import numpy as np

from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import wide
from thalweg.native.sort import float_key, key_float, sort_pairs
from thalweg.native.types import F64, I32, I64, Array

#: The node that stands for the outside. An edge is two words: its height as a
#: sort key, and its two nodes as 32-bit halves.
OUTSIDE = 0
#: Up to so many nodes take only microseconds.
_BRIEF = 20_000


@inline
def add_edge(edges: I64, count: int, u: int, v: int, height: float) -> int:
    """Append an edge, and return the new count."""
    edges[2 * count] = float_key(height)
    edges[2 * count + 1] = u << 32 | v
    return count + 1


@inline
def root_of(parent: I32, node: int) -> int:
    """The node at the top of a tree of parents, the way to which is then halved."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = wide(parent[node])
    return node


@kernel
def sweep_edges(
    edges: I64,
    count: int,
    nodes: int,
    terminals: int,
    spare: I64,
    parent: I32,
    result: F64,
) -> int:
    """Take the edges from lowest to highest, keep those that join terminals, and count them.

    `result` gets a (level, terminal) pair per node; a terminal of -1 is not done.
    """
    sort_pairs(edges, count, spare)
    for node in range(nodes):
        parent[node] = node
        result[2 * node] = -np.inf if node < terminals else np.inf
        result[2 * node + 1] = node if node < terminals else -1
    kept = 0
    for i in range(count):
        u = root_of(parent, edges[2 * i + 1] >> 32)
        v = root_of(parent, edges[2 * i + 1] & 0xFFFFFFFF)
        via_u = wide(result[2 * u + 1])
        via_v = wide(result[2 * v + 1])
        if via_u < 0 and via_v < 0:  # Neither is done: contract.
            parent[max(u, v)] = min(u, v)
        elif via_u < 0 or via_v < 0:  # One is done: so is the other, at this height.
            other = u if via_u < 0 else v
            result[2 * other] = key_float(edges[2 * i])
            result[2 * other + 1] = max(via_u, via_v)
        else:  # Both are done: this may be the lowest way between their terminals.
            u = root_of(parent, via_u)
            v = root_of(parent, via_v)
            if u != v:
                parent[max(u, v)] = min(u, v)
                edges[2 * kept] = edges[2 * i]
                edges[2 * kept + 1] = u << 32 | v
                kept += 1
    for node in range(terminals, nodes):  # A parent always comes before its child.
        result[2 * node] = result[2 * parent[node]]
        result[2 * node + 1] = max(result[2 * parent[node] + 1], OUTSIDE)
    return kept


def sweep(edges: Array, nodes: int, terminals: int) -> tuple[Array, Array]:
    """Flood a graph whose first nodes are terminals; `edges` is overwritten.

    Returns a spanning forest that keeps the lowest path between any two terminals,
    and a record from which `settle` gives every node's level.
    """
    spare = np.empty_like(edges)
    parent = np.empty(nodes, np.int32)
    record = np.empty(2 * nodes)
    kept = sweep_edges(edges, edges.size // 2, nodes, terminals, spare, parent, record)
    return edges[: 2 * kept].copy(), record


@kernel
def settle_levels(record: F64, nodes: int, known: F64, levels: F64) -> None:
    """A node's level is its way to its terminal, or that terminal's level if it is higher."""
    for node in range(nodes):
        levels[node] = max(record[2 * node], known[wide(record[2 * node + 1])])


def settle(record: Array, terminal_levels: Array) -> Array:
    """The height of each node's lowest path to the outside; infinity without one."""
    levels = np.empty(record.size // 2)
    settling = settle_levels if levels.size > _BRIEF else settle_levels.brief
    settling(record, levels.size, terminal_levels, levels)
    return levels


@kernel
def renumber(edges: I64, count: int, names: I64, steps: I64, times: int) -> None:
    """Replace each node of `count` edges by its entry in ``names + times * steps``."""
    for i in range(count):
        u = edges[2 * i + 1] >> 32
        v = edges[2 * i + 1] & 0xFFFFFFFF
        edges[2 * i + 1] = (names[u] + times * steps[u]) << 32 | names[v] + times * steps[v]
