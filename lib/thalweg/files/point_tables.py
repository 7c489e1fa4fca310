"""A table of points in a text file, as people and spreadsheets save it.

It is read a batch of rows at a time, once for each column that is asked for. So a wide table
of a million points takes no more memory than those columns do.
"""

import contextlib
import csv
import functools
import itertools
import operator
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from thalweg.errors import ThalwegError, require
from thalweg.files import columns, text
from thalweg.files.columns import Pair, find_column
from thalweg.files.header import MOST_COLUMNS, find_header, is_numeric, is_units
from thalweg.files.numerals import Numbers, angle
from thalweg.files.text import Text
from thalweg.grid import limit
from thalweg.native.types import Array
from thalweg.schedule.progress import Listener
from thalweg.transfer.tables import FORMULA

Row = Sequence[str]
#: The characters in a batch; and the bytes of a file whose rows are kept, not read again.
_BATCH, _SMALL = 1 << 18, 4_000_000
#: A line drawn across a table, or the fence around one that was pasted.
_RULE = re.compile(r"(?=.*?[-=_]{3})[-=_:+| ]+|```\w*")
_TOTAL = re.compile(r"(?:grand )?totals?:?|sum:?", re.IGNORECASE)


class _Batch(NamedTuple):
    rows: list[Row]
    #: The number of the line on which each begins.
    lines: Sequence[int]


class PointTable:
    """The rows under the header that names coordinates, without blank lines and comments.

    `chosen` are the names of the columns of x and y. In a `workbook`'s sheet no cell can
    spill into the next, so whatever stands beside the table is no sign of a fault.
    """

    def __init__(
        self,
        label: str,
        source: Text,
        listener: Listener,
        chosen: tuple[str, str] | None = None,
        workbook: bool = False,
    ) -> None:
        self._label = label
        self._text = source
        self._is_workbook = workbook
        self._header = find_header(label, source.lines(), chosen, "," if workbook else None)
        self.names = [name.strip() for name in next(self._split(1)).rows[0]]
        limit.check_size(label, len(self.names), MOST_COLUMNS, "columns")
        if chosen is None:
            self.pairs = columns.plain_pairs(self.names) or columns.other_pairs(self.names)
        else:
            self.pairs = [columns.named_pair(label, self.names, *chosen)]
        require(self.pairs, f"{label} has a header that cannot be read")
        #: The columns that hold degrees, which never have thousands.
        self.degrees: set[int] = set()
        self._kept: list[_Batch] | None = None
        self._count = self._count_points(listener)
        require(self._count, f"{label} has a header, but no points")

    def _split(self, width: int) -> Iterator[_Batch]:
        """All rows from the header on."""
        done = self._header.line
        lines: Iterator[str] = itertools.islice(self._text.lines(), done, None)
        # A short line counts as full, as its row will be.
        while some := text.take_lines(lines, _BATCH, padding=width):
            rows: list[Row] = []
            with contextlib.suppress(csv.Error):
                # Unlike lists, tuples of text soon cost the garbage collector nothing.
                rows = list(map(tuple, self._header.reader(some)))
            is_open = bool(rows and rows[-1] and rows[-1][-1].endswith(("\n", "\r")))
            if is_open and (following := next(lines, None)) is not None:
                lines = itertools.chain([following], lines)
                rows = []
            if len(rows) == len(some):
                yield _Batch(rows, range(done + 1, done + 1 + len(rows)))
                done += len(rows)
            else:
                batch, done = self._split_strictly(some, lines, done)
                yield batch

    def _split_strictly(
        self, some: list[str], more: Iterator[str], done: int
    ) -> tuple[_Batch, int]:
        """A field spans lines. It must not be a stray quote that has swallowed some rows."""
        rows: list[Row] = []
        starts = [done + 1]
        size = 0

        def measured() -> Iterator[str]:
            nonlocal size
            for line in itertools.chain(some, more):
                size += len(line)
                where = f"The row on line {starts[-1]} of {self._label}"
                limit.check_size(where, size - 2, text.LONGEST_LINE, "characters")
                yield line

        reader = self._header.reader(measured(), strict=True)
        try:
            while reader.line_num < len(some):
                rows.append(next(reader))
                starts.append(done + reader.line_num + 1)
                size = 0
        except csv.Error as error:
            cause = f"a quotation mark on line {starts[-1]} that is not closed"
            if "field limit" in str(error):
                most = f"a field of over {csv.field_size_limit():,} characters"
                spans_lines = done + reader.line_num > starts[-1]
                cause = f"{most} on line {starts[-1]}" + ", or an unclosed quote" * spans_lines
            raise ThalwegError(f"{self._label} has {cause}") from None
        return _Batch(rows, starts[:-1]), starts[-1] - 1

    def _is_data(self, row: list[str], size: int, is_early: bool) -> bool:
        """Whether a row of `size` fields, which has been filled up, is a point."""
        pair = self.pairs[0]
        is_comment = row[0].startswith("#") and (size != len(self.names) or not any(row[1:]))
        is_comment &= not (is_numeric(row[pair.x]) and is_numeric(row[pair.y]))
        is_rule = all(_RULE.fullmatch(cell) for cell in row if cell)
        is_unit_row = is_early and is_units(row, pair)
        return not (is_comment or is_unit_row or is_rule or row == self.names)

    def _tidy(self, batch: _Batch, before: int, short: list[int]) -> _Batch:
        """Drop the rows that are not data, and give the rest the header's width.

        `before` rows precede them. `short` gets the number of short rows, and the first's line.
        """
        rows, lines = batch
        width = len(self.names)
        pair = self.pairs[0]
        named = max(i for i, name in enumerate(self.names) if name) + 1
        keep = [True] * len(rows)
        # Most rows are whole, and their y ends in a digit. Only the rest need a look.
        irregular = [
            i
            for i, row in enumerate(rows)
            if len(row) != width or not "0" <= row[pair.y][-1:] <= "9" or before + i < 3
        ]
        for i in irregular:
            row = [cell.strip() for cell in rows[i][: width if self._is_workbook else None]]
            size = len(row)
            rows[i] = row = row + [""] * (width - size)
            keep[i] = before + i > 0 and self._is_data(row, size, before + i < 3)
            require(
                not (keep[i] and any(row[width:])),
                f"{self._label} has {size} fields on line {lines[i]}, but {width} in its "
                f"header; put quotes around a value that holds {self._header.separator!r}",
            )
            if keep[i] and size < named and row[pair.x] and row[pair.y]:
                short[:] = short[0] + 1, short[1] or lines[i]
        if all(keep):
            return batch
        return _Batch(
            list(itertools.compress(rows, keep)), list(itertools.compress(lines, keep))
        )

    def _tidied(self, short: list[int]) -> Iterator[_Batch]:
        before = 0
        for batch in self._split(len(self.names)):
            yield self._tidy(batch, before, short)
            before += len(batch.rows)

    def _count_points(self, listener: Listener) -> int:
        """Count the points, and warn of short rows and of a total."""
        short = [0, 0]
        count = 0
        last = _Batch([], [])
        kept = []
        for batch in self._tidied(short):
            count += len(batch.rows)
            last = batch if batch.rows else last
            kept += [batch] * (self._text.size + count * len(self.names) <= _SMALL)
        if self._text.size + count * len(self.names) <= _SMALL:
            self._kept = kept
        if short[0] and not self._header.is_usgs:  # Those leave out empty fields at the end.
            listener.warning(
                f"{self._label} has fewer fields than its header on {short[0]} of its lines, "
                f"first on line {short[1]}; the last columns are taken to be blank"
            )
        if count > 1 and _TOTAL.fullmatch(last.rows[-1][0].strip()):
            listener.warning(
                f"Line {last.lines[-1]} of {self._label} is a total, and is left out"
            )
            return count - 1
        return count

    def _batches(self) -> Iterator[_Batch]:
        """The points."""
        left = self._count
        for rows, lines in self._kept or self._tidied([0, 0]):
            yield _Batch(rows[:left], lines[:left])
            left -= min(left, len(rows))
        require(not left, f"{self._label} was changed while it was read")

    def _cells(self, column: int) -> Iterator[list[str]]:
        """A column in batches, without the space around each cell."""
        for rows, _ in self._batches():
            yield list(map(str.strip, map(operator.itemgetter(column), rows)))

    def _row(self, number: int) -> tuple[Row, int]:
        """A point's row and line."""
        for rows, lines in self._batches():
            if number < len(rows):
                return rows[number], lines[number]
            number -= len(rows)
        raise IndexError(number)

    def describe(self, pair: Pair, number: int) -> str:
        """A row's coordinates as they are written, and its line."""
        row, line = self._row(number)
        cells = (f"{self.names[c]}={row[c][:60]}" for c in (pair.x, pair.y))
        return " ".join(f"{' '.join(cells)} (line {line})".split())

    def _marks(self, places: Iterable[int]) -> set[str]:
        """The decimal marks that some columns are known to have."""
        marks: set[str] = set()
        for column in places:
            numbers = Numbers(self._cells(column))
            marks |= numbers.marks | set(
                numbers.ambiguous_cells if column in self.degrees else ()
            )
        return marks

    def _decimal_mark(self, column: int, numbers: Numbers) -> str:
        """Which mark is decimal, by the column itself, the coordinates, or all the rest."""
        marks = numbers.marks or self._marks({c for p in self.pairs for c in (p.x, p.y)})
        if not marks and self._header.separator == "," and "," not in numbers.ambiguous_cells:
            return "."
        if self._header.is_usgs:
            return "."
        marks = marks or self._marks(range(len(self.names))[:100])
        if len(marks) != 1:
            row, line = self._row(min(numbers.ambiguous_cells.values()))
            raise ThalwegError(
                f"{self._label} has {self.names[column]}={row[column].strip()} on line {line}, "
                "which may have decimals or thousands; write the column without thousands "
                "separators, and with more or fewer than three decimals"
            )
        return marks.pop()

    def values(self, column: int, hemispheres: str = "EW") -> Array:
        """A column's numbers, with NaN for all else. Degrees may name their `hemispheres`."""
        if column in self.degrees:
            as_angle = functools.partial(angle, hemispheres=hemispheres)
            return Numbers(self._cells(column), as_angle).values(None)
        numbers = Numbers(self._cells(column))
        return numbers.values(
            self._decimal_mark(column, numbers) if numbers.ambiguous_cells else None
        )

    def column(self, name: str) -> list[str]:
        """A column's texts, without an apostrophe that only guards against a formula."""
        texts = itertools.chain.from_iterable(
            self._cells(find_column(self._label, self.names, name))
        )
        return [t[1:] if t[:1] == "'" and FORMULA.match(t, 1) else t for t in texts]

    def reals(self, name: str) -> Array:
        """`values`, by a column's name."""
        return self.values(find_column(self._label, self.names, name))
