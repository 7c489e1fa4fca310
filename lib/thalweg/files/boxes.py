"""The spatial index of a GeoPackage's layer, packed in bulk.

The index is an R-tree: each node holds the bounding boxes of some rows, or of nodes below it.
SQLite would grow it a row at a time. Here the boxes are sorted by their centres into slices
from west to east, and each slice from south to north. Cutting that order into full nodes puts
near boxes together. The nodes' own boxes are packed likewise, until one node holds them all.

Before: each box is the least and greatest x, and then y, of a row that has a shape.
After: once `finish` has run, the tree's own tables hold every row. Boxes are rounded outwards
    to 32-bit floats, so that a search misses none.
Cost: a sort of about 100,000 rows at a time. Besides those, memory holds a box for each leaf.
Paper: Leutenegger, Lopez and Edgington (1997).
"""

import math

import numpy as np

from thalweg.files.sql import Database, insert, quoted
from thalweg.native.types import Array
from thalweg.transfer.wkb import Blobs

#: An entry of a node: a row or another node, and its least and greatest x, and then y.
_ENTRY = np.dtype([("id", ">i8"), ("box", ">f4", 4)])
_ROOT = 1
#: The rows that are sorted together. Their numbers tend to run from north to south.
_MOST_WAITING = 100_000


def _in_packing_order(entries: Array, capacity: int) -> Array:
    """In slices from west to east, each of them from south to north."""
    box = entries["box"].astype(np.float64)
    x, y = box[:, 0] + box[:, 1], box[:, 2] + box[:, 3]
    nodes = len(entries) / capacity
    aspect = (np.ptp(y) + 1e-9) / (np.ptp(x) + 1e-9)
    per_slice = capacity * math.ceil(min(nodes, math.sqrt(nodes * aspect)))
    slices = np.argsort(np.argsort(x, kind="stable")) // per_slice
    return entries[np.lexsort((y, slices))]


class Index:
    """A new index of some name, which is complete after `finish`."""

    def __init__(self, database: Database, name: str) -> None:
        database.execute(
            f"CREATE VIRTUAL TABLE {quoted(name)} USING rtree(id, minx, maxx, miny, maxy)"
        )
        self._database = database
        self._nodes, self._rows, self._parents = (
            quoted(f"{name}_{table}") for table in ("node", "rowid", "parent")
        )
        (self._size,) = database.execute(f"SELECT length(data) FROM {self._nodes}").fetchone()
        self._capacity = (self._size - 4) // _ENTRY.itemsize
        self._last = _ROOT
        #: Rows that are in no node yet, and the leaves that are in none.
        self._waiting = [np.empty(0, _ENTRY)]
        self._leaves: list[Array] = []

    def add(self, rows: Array, boxes: Array) -> None:
        """Add some rows, with their boxes as in `_ENTRY`."""
        entries = np.empty(len(rows), _ENTRY)
        outward = np.array([-np.inf, np.inf] * 2, np.float32)
        near = boxes.astype(np.float32)
        is_inside = np.where(outward > 0, near < boxes, near > boxes)
        entries["id"] = rows
        entries["box"] = np.where(is_inside, np.nextafter(near, outward), near)
        self._waiting.append(entries)
        if sum(map(len, self._waiting)) > _MOST_WAITING:
            self._leaves.append(self._pack(self._take(), self._rows))

    def _take(self) -> Array:
        entries = np.concatenate(self._waiting, dtype=_ENTRY)
        del self._waiting[1:]
        return entries

    def _nodes_of(self, entries: Array, depth: int) -> Blobs:
        """The bytes of the nodes that some entries fill; at least one."""
        count = max(1, -(-len(entries) // self._capacity))
        used = self._capacity * _ENTRY.itemsize
        padded = np.zeros(count * self._capacity, _ENTRY)
        padded[: len(entries)] = entries
        sizes = np.minimum(len(entries) - self._capacity * np.arange(count), self._capacity)
        data = np.zeros((count, self._size), np.uint8)
        headers = np.column_stack([np.full(count, depth), sizes]).astype(">u2")
        data[:, :4] = headers.view(np.uint8)
        data[:, 4 : 4 + used] = padded.view(np.uint8).reshape(count, used)
        return Blobs(data.ravel(), self._size * np.arange(1, count + 1))

    def _assign(self, members: Array, homes: Array, table: str) -> None:
        order = np.argsort(members)
        insert(self._database, table, [members[order], homes[order]])

    def _pack(self, entries: Array, table: str) -> Array:
        """Write entries into new nodes, note that in a table, and return the nodes' own."""
        entries = _in_packing_order(entries, self._capacity)
        starts = np.arange(0, len(entries), self._capacity)
        nodes = np.empty(len(starts), _ENTRY)
        box = entries["box"].astype(np.float32)
        nodes["id"] = self._last + 1 + np.arange(len(starts))
        nodes["box"][:, ::2] = np.minimum.reduceat(box[:, ::2], starts)
        nodes["box"][:, 1::2] = np.maximum.reduceat(box[:, 1::2], starts)
        insert(self._database, self._nodes, [nodes["id"], self._nodes_of(entries, 0)])
        self._last += len(starts)
        homes = nodes["id"][np.arange(len(entries)) // self._capacity]
        self._assign(entries["id"], homes, table)
        return nodes

    def finish(self) -> None:
        """Write the rest of the leaves, and all nodes above them."""
        entries = self._take()
        table = self._rows
        depth = 0
        if self._leaves:
            rest = [self._pack(entries, table)] if len(entries) else []
            entries = np.concatenate(self._leaves + rest, dtype=_ENTRY)
            table = self._parents
            depth = 1
        while len(entries) > self._capacity:
            entries = self._pack(entries, table)
            table = self._parents
            depth += 1
        self._database.execute(f"DELETE FROM {self._nodes} WHERE nodeno = {_ROOT}")
        insert(self._database, self._nodes, [np.array([_ROOT]), self._nodes_of(entries, depth)])
        self._assign(entries["id"], np.full(len(entries), _ROOT), table)
