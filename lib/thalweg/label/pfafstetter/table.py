"""The table of units, from the coder's records."""

from collections.abc import Callable, Iterator

import numpy as np

from thalweg.accumulate.rain import Rain
from thalweg.label.pfafstetter.coder import BASIN_AND_DOWNSTREAM, OUTLET, OWN, UPSTREAM, Coder
from thalweg.native.kernel import check_stop, kernel
from thalweg.native.primitives import bits, from_bits
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.cursor import Cursor, edit, look
from thalweg.store.paged import Paged

#: Takes the next rows of the table, as columns by name.
Receiver = Callable[[dict[str, Array]], None]
#: The rows that are handled at once.
_ROWS = 2**12


@kernel
def _sum_upstream(units: Cursor, count: int) -> None:
    """Add each unit's upstream area to that of the one below, which comes before it."""
    for index in range(count - 1, -1, -1):
        check_stop(units.stop)
        record = look(units, 4 * index)
        area = from_bits(record[UPSTREAM])
        below = record[BASIN_AND_DOWNSTREAM] & 0xFFFFFFFF
        if below:
            record = edit(units, 4 * (below - 1))
            record[UPSTREAM] = bits(from_bits(record[UPSTREAM]) + area)


def _codes(digits: Paged, count: int, depth: int) -> Iterator[str]:
    """Each unit's code; the stream has only the digits that differ from the last one's."""
    code = ""
    fresh = False
    for start in range(0, count, _ROWS):
        for word in digits.read(start, min(_ROWS, count - start)).tolist():
            if word:
                code = code[: (word >> 4) - 1] + "0123456789"[word & 15]
            else:
                yield (code * fresh).ljust(max(1, depth), "0")
            fresh = word != 0


def send_table(
    work: Work,
    units: Paged,
    digits: Paged,
    coder: Coder,
    depth: int,
    rain: Rain,
    send: Receiver,
) -> None:
    """Send all rows, in the order of basins and codes; areas are in square metres."""
    count = coder.unit_count
    work.call(_sum_upstream, units.cursor, count)
    codes = _codes(digits, coder.digit_count, depth)
    for start in range(0, max(1, count), _ROWS):
        records = units.read(4 * start, 4 * min(_ROWS, count - start)).reshape(-1, 4)
        areas = records.view(np.float64)
        row, col = work.tiling.locate(*np.divmod(records[:, OUTLET], 2**16))
        basin, downstream = np.divmod(records[:, BASIN_AND_DOWNSTREAM], 2**32)
        send(
            {
                "cat": start + 1 + np.arange(len(records)),
                "basin": basin,
                "code": np.array([next(codes) for _ in records], object),
                "area": areas[:, OWN] * rain.square_meters(),
                "up_area": areas[:, UPSTREAM] * rain.square_meters(),
                "row": row,
                "column": col,
                "downstream": downstream,
            }
        )
        work.advance(start + len(records), count)
