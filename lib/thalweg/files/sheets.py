"""A table of points in a text file, as people and spreadsheets save it."""

import codecs
import contextlib
import csv
import io
import itertools
import operator
import re
from collections.abc import Iterable, Sequence
from typing import Any

from thalweg.errors import ThalwegError, require
from thalweg.files.columns import EXPECTED, Pair, find_column, find_pairs
from thalweg.files.numerals import Numerals
from thalweg.native.types import Array
from thalweg.schedule.work import Listener

Row = Sequence[str]
#: The mark of UTF-32 starts as that of UTF-16 does, so it comes first.
_BOMS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_SEPARATORS = ",;\t|"
#: How many lines may come before the header.
_PREAMBLE = 1000
#: Under a header: a unit, or the width and type of a USGS table's column.
_UNIT = re.compile(
    r"[(\[]?(?:m|km|ft|feet|met(?:er|re)s?|dd|(?:decimal )?deg\w*(?: \w+)?|°\w?|units?)[)\]]?"
    r"|\d+[sn]",
    re.IGNORECASE,
)
#: A line drawn across a table, or the fence around one that was pasted.
_RULE = re.compile(r"[-=_:+| ]*[-=_]{3}[-=_:+| ]*|```\w*")
_TOTAL = re.compile(r"(?:grand )?totals?:?|sum:?", re.IGNORECASE)


def _decode(label: str, data: bytes) -> str:
    require(
        not data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")),
        f"{label} is a workbook or an archive; save it as CSV",
    )
    wide = next((name for name, marks in _BOMS.items() if data.startswith(marks)), None)
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if wide is None and max(even, odd) > len(data[:200]) / 4:
        wide = "utf-16-be" if even > odd else "utf-16-le"
    for encoding in [wide] if wide else ["utf-8", "cp1252", "latin-1"]:
        try:
            return data.decode(encoding).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
    raise ThalwegError(f"{label} is not text, or is cut short")


def _lines(label: str, path: str) -> list[str]:
    try:
        with open(path, "rb") as file:
            text = _decode(label, file.read())
    except OSError as error:
        raise ThalwegError(f"Cannot read {label}: {error.strerror}") from None
    require(text and not text.isspace(), f"{label} is empty")
    return io.StringIO(text, newline="").readlines()


def _reader(lines: Iterable[str], separator: str, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _first_row(lines: Iterable[str], separator: str) -> list[str]:
    try:
        return next(_reader(lines, separator), [])
    except csv.Error:
        return []


def _header(label: str, lines: list[str]) -> tuple[int, str]:
    """The header's line and separator. A title may name coordinates too, so the last counts."""
    declared = re.match(r'"?sep=(.)"?[,;\t]*\s*$', lines[0], re.IGNORECASE)
    found: tuple[int, str] | None = None
    resume = 0
    for number, line in enumerate(lines[:_PREAMBLE]):
        for separator in declared[1] if declared else _SEPARATORS:
            if number < resume or not (separator in line or '"' in line):
                continue
            row = _first_row(lines[number : number + 9], separator)
            if find_pairs(row):
                found = number, separator
                resume = number + 1 + "".join(row).count("\n")
            elif found and separator == found[1] and sum(map(_is_numeric, row)) >= 2:
                return found
    if found is None:
        first = next(line for line in lines if line.strip()).strip()[:60]
        raise ThalwegError(
            f"{label} has no header that names {EXPECTED}, between commas, semicolons or "
            f"tabs; it starts with {first!r}"
        )
    return found


def _is_numeric(cell: str) -> bool:
    return cell.lstrip(" -+")[:1].isdigit()


def _is_units(row: Row, pair: Pair) -> bool:
    """Whether a row under the header gives units. Dashes do only if it names no point."""
    if row[pair.x] == row[pair.y] == "-":
        return row[0] in ("", "-") and not any(map(_is_numeric, row))
    return bool(_UNIT.fullmatch(row[pair.x]) and _UNIT.fullmatch(row[pair.y]))


class Sheet:
    """The rows under the header that names coordinates, without blank lines and comments."""

    def __init__(self, label: str, path: str, listener: Listener) -> None:
        self._label, lines = label, _lines(label, path)
        start, self._separator = _header(label, lines)
        rows, numbers = self._split(lines, start)
        self.names = [name.strip() for name in rows[0]]
        self.pairs = find_pairs(self.names)
        #: The columns that hold degrees, which never have thousands.
        self.degrees: set[int] = set()
        self._rows, self._numbers = rows[1:], numbers[1:]
        self._tidy(self.pairs[0], listener)
        require(self._rows, f"{label} has a header, but no points")

    def _split(self, lines: list[str], start: int) -> tuple[list[Row], Sequence[int]]:
        """The rows from a line on, and the number of the line on which each begins."""
        body = lines[start:]
        with contextlib.suppress(csv.Error):
            # Unlike lists, tuples of text soon cost the garbage collector nothing.
            rows: list[Row] = list(map(tuple, _reader(body, self._separator)))
            if len(rows) == len(body):
                return rows, range(start + 1, len(lines) + 1)
        # A field spans lines. It must not be a stray quote that has swallowed some rows.
        reader = _reader(body, self._separator, strict=True)
        rows, numbers = [], [start + 1]
        try:
            for row in reader:
                rows.append(row)
                numbers.append(start + reader.line_num + 1)
        except csv.Error:
            raise ThalwegError(
                f"{self._label} has a quotation mark on line {numbers[-1]} that is not closed"
            ) from None
        return rows, numbers[:-1]

    def _tidy(self, pair: Pair, listener: Listener) -> None:
        """Drop the rows that are not data, and give the rest the header's width."""
        width, rows = len(self.names), self._rows
        named = max(i for i, name in enumerate(self.names) if name) + 1
        keep, short = [True] * len(rows), []
        # Most rows are whole, and their y ends in a digit. Only the rest need a look.
        odd = [
            i
            for i, row in enumerate(rows)
            if len(row) != width or not "0" <= row[pair.y][-1:] <= "9" or i < 2
        ]
        for i in odd:
            row, size = [cell.strip() for cell in rows[i]], len(rows[i])
            row += [""] * (width - size)
            x, y = row[pair.x], row[pair.y]
            is_comment = row[0].startswith("#") and (size != width or not any(row[1:]))
            is_comment &= not (_is_numeric(x) and _is_numeric(y))
            is_units = i < 2 and _is_units(row, pair)
            is_rule = all(_RULE.fullmatch(cell) for cell in row if cell)
            if is_comment or is_units or is_rule or row == self.names:
                keep[i] = False
                continue
            require(
                not any(row[width:]),
                f"{self._label} has {size} fields on line {self._numbers[i]}, but {width} in "
                f"its header; put quotes around a value that holds {self._separator!r}",
            )
            if size < named and x and y:
                short.append(self._numbers[i])
            rows[i] = row
        if short:
            listener.warning(
                f"{self._label} has fewer fields than its header on {len(short)} of its lines, "
                f"first on line {short[0]}; the last columns are taken to be blank"
            )
        last = next((i for i in reversed(range(len(rows))) if keep[i]), 0)
        if last and _TOTAL.fullmatch(rows[last][0].strip()):
            keep[last] = False
            listener.warning(
                f"Line {self._numbers[last]} of {self._label} is a total, and is left out"
            )
        if not all(keep):
            self._rows = list(itertools.compress(rows, keep))
            self._numbers = list(itertools.compress(self._numbers, keep))

    def texts(self, column: int) -> list[str]:
        """A column's cells, without the space around them."""
        return list(map(str.strip, map(operator.itemgetter(column), self._rows)))

    def describe(self, pair: Pair, row: int) -> str:
        """A row's coordinates as they are written, and its line."""
        cells = (f"{self.names[c]}={self._rows[row][c]}" for c in (pair.x, pair.y))
        return " ".join(f"{' '.join(cells)} (line {self._numbers[row]})".split())

    def _marks(self, columns: Iterable[int]) -> set[str]:
        """The decimal marks that some columns are known to have."""
        found: set[str] = set()
        for column in columns:
            numerals = Numerals(self.texts(column))
            found |= numerals.marks | set(numerals.doubts if column in self.degrees else ())
        return found

    def _decimal_mark(self, column: int, numerals: Numerals) -> str:
        """Which mark is decimal, by the column itself, the coordinates, or all the rest."""
        marks = numerals.marks or self._marks({c for p in self.pairs for c in (p.x, p.y)})
        if not marks and self._separator == "," and "," not in numerals.doubts:
            return "."
        marks = marks or self._marks(range(len(self.names)))
        row = min(numerals.doubts.values())
        require(
            len(marks) == 1,
            f"{self._label} has {self.names[column]}={numerals.cells[row]} on line "
            f"{self._numbers[row]}, which may have decimals or thousands; write the column "
            "without thousands separators, and with more or fewer than three decimals",
        )
        return marks.pop()

    def values(self, column: int) -> Array:
        """A column's numbers, with NaN for all else."""
        numerals = Numerals(self.texts(column))
        if not numerals.doubts:
            return numerals.values(next(iter(numerals.marks), "."))
        if column in self.degrees:
            return numerals.values(None)
        return numerals.values(self._decimal_mark(column, numerals))

    def column(self, name: str) -> list[str]:
        """`texts`, by a column's name."""
        return self.texts(find_column(self._label, self.names, name))

    def reals(self, name: str) -> Array:
        """`values`, by a column's name."""
        return self.values(find_column(self._label, self.names, name))
