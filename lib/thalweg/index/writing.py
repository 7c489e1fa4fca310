"""Making the index of a routed terrain."""

import errno
import os

import numpy as np

from thalweg.grid.block import place_of, rim_cell
from thalweg.index.file import CHECK_BYTES, crc_of, opened
from thalweg.index.numbering import stretch_starts
from thalweg.index.records import (
    GREATEST,
    LEAST,
    START,
    TABLE_WORDS,
    Records,
    label_at,
    record_bytes,
    room_for_stretches,
    write_record,
)
from thalweg.native.kernel import kernel
from thalweg.native.primitives import at, from_bits
from thalweg.schedule.work import Work
from thalweg.store.checksums import Span
from thalweg.store.layer import I64Notes, Layer, U8Layer
from thalweg.store.tasks import Task
from thalweg.store.tile import Tile, block, find, new_block
from thalweg.system import files
from thalweg.tree.forest import COPY_UP
from thalweg.tree.order import Paths, find_receivers
from thalweg.tree.tracing import follow_rim
from thalweg.tree.upstream import Upstream


@kernel
def _write_tile(
    tile: Tile, records: Records, layer: U8Layer, starts: I64Notes, lengths: I64Notes
) -> int:
    """As `write_record`; it also fills in the tile's labels in the table."""
    dims = tile.dims
    codes = block(tile, layer, False)
    own_starts = find(tile, starts, tile.number, True)
    own_lengths = find(tile, lengths, tile.number, False)
    row = at(records.table, TABLE_WORDS * tile.number)
    rim = room_for_stretches(tile)
    to = new_block(tile, np.uint16)
    find_receivers(dims, codes, to)
    paths = follow_rim(tile, Paths(codes, to, to, 0), False, rim.lengths, COPY_UP)
    for place in range(dims.rim):
        length = from_bits(own_lengths[place]) if rim_cell(dims, place) >= 0 else 0.0
        rim.starts[place] = from_bits(own_starts[place]) if length else 0.0
        rim.lengths[place] = -length if paths.leaves[place] else length
        if paths.leaves[place]:
            label = label_at(rim, place)
            row[LEAST] = min(row[LEAST], label) if row[LEAST] else label
            row[GREATEST] = max(row[GREATEST], label)
    for place in range(dims.rim):
        if paths.pointers[place] and not rim.lengths[place]:
            rim.starts[place] = from_bits(label_at(rim, place_of(dims, paths.last[place])))
    return write_record(tile, records, rim, codes)


def write_index(work: Work, codes: Layer, areas: Upstream, label: str, path: str) -> Span:
    """Index some flow codes, given their exact upstream areas; return the span of the records.

    Errors call the file `label`.
    """
    tiling = work.tiling
    full = os.strerror(errno.ENOSPC)
    with (
        work.phase("index", "Indexing the flow..."),
        opened(path, "wb", tiling, f"Cannot write {label}", full) as records,
        work.halting(),
    ):
        starts = stretch_starts(work, codes, areas)
        tiles = work.tiles_of(codes)
        first = records.table.nbytes + CHECK_BYTES
        records.table[tiles, START] = first + record_bytes(tiling.dims) * np.arange(len(tiles))
        writing = Task(tiling, _write_tile, records, codes, starts, areas.rims)
        checksum = sum(work.map_here(writing, tiles))
        head = records.table.tobytes() + crc_of(records)
        files.write_at(records.access.file, memoryview(head), 0)
    return Span(first, first + record_bytes(tiling.dims) * len(tiles), checksum)
