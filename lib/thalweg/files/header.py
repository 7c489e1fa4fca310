"""Finding the header of a table of points, and the character between its columns."""

import csv
import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from thalweg.errors import ThalwegError
from thalweg.files import columns
from thalweg.files.columns import Pair
from thalweg.files.text import take_lines

_SEPARATORS = ",;\t|"
#: How many lines, and characters, may come before the header.
_PREAMBLE, _PREAMBLE_SIZE = 1000, 1_000_000
#: As many as a spreadsheet has.
MOST_COLUMNS = 16_384
#: Under a header: a unit, or the width and type of a USGS table's column.
_WIDTH = re.compile(r"\d+[snd]", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[]?(?:m|km|ft|feet|met(?:er|re)s?|dd|(?:decimal )?deg\w*(?: \w+)?|°\w?|units?)[)\]]?"
    rf"|{_WIDTH.pattern}",
    re.IGNORECASE,
)


class NoHeader(ThalwegError):
    """No line names coordinates."""


@dataclass(frozen=True)
class Header:
    """A line that names coordinates."""

    #: Its number, counted from 0.
    line: int
    separator: str
    #: Whether it is of a table as USGS serves them, in which a quotation mark is only text.
    is_usgs: bool = False

    def reader(self, lines: Iterable[str], strict: bool = False) -> Any:
        """A reader of rows."""
        return csv.reader(
            lines,
            delimiter=self.separator,
            skipinitialspace=True,
            strict=strict,
            quoting=csv.QUOTE_NONE if self.is_usgs else csv.QUOTE_MINIMAL,
        )


def is_numeric(cell: str) -> bool:
    """Whether a cell starts as a number does."""
    return cell.lstrip(" -+")[:1].isdigit()


def is_units(row: Sequence[str], pair: Pair) -> bool:
    """Whether a row under the header gives units. Dashes do only if it names no point."""
    if row[pair.x] == row[pair.y] == "-":
        return row[0] in ("", "-") and not any(map(is_numeric, row))
    return bool(_UNIT.fullmatch(row[pair.x]) and _UNIT.fullmatch(row[pair.y]))


def _first_row(lines: Iterable[str], separator: str) -> list[str]:
    try:
        return next(Header(0, separator).reader(lines), [])[:MOST_COLUMNS]
    except csv.Error:
        return []


def _rank(row: list[str], chosen: tuple[str, str] | None) -> int:
    """How surely a row is the header: 0 if it names no coordinates."""
    if chosen is not None:
        return 2 * all(columns.matching(row, name) for name in chosen)
    if columns.plain_pairs(row):
        return 2
    pairs = columns.other_pairs(row)
    is_data = not pairs or any(is_numeric(row[i]) for i in (pairs[0].x, pairs[0].y))
    return int(not is_data and not is_units([cell.strip() for cell in row], pairs[0]))


def _search(lines: list[str], separators: str, chosen: tuple[str, str] | None) -> Header | None:
    """A title may name coordinates too, so of equally sure lines the last counts."""
    header: Header | None = None
    resume = 0
    best = 1
    for number, line in enumerate(lines[:_PREAMBLE]):
        for separator in separators:
            if number < resume or not (separator in line or '"' in line):
                continue
            row = _first_row(lines[number : number + 9], separator)
            rank = _rank(row, chosen)
            is_data = sum(map(is_numeric, row)) >= 2
            if rank < 2 and is_data and header and separator == header.separator:
                return header
            if rank >= best:
                header = Header(number, separator)
                best = rank
                resume = number + 1 + "".join(row).count("\n")
    return header


def find_header(
    label: str, text: Iterable[str], chosen: tuple[str, str] | None, separator: str | None
) -> Header:
    """The header that has the `chosen` columns, or else any that name coordinates."""
    lines = take_lines(itertools.islice(text, _PREAMBLE + 9), _PREAMBLE_SIZE)
    declared = re.match(r'"?sep=([^"\r\n])"?[,;\t]*\s*$', lines[0][:1000], re.IGNORECASE)
    header = _search(lines, separator or (declared[1] if declared else _SEPARATORS), chosen)
    if header is None:
        first = next((line for line in lines if line.strip()), "").strip()[:60]
        wanted = " and ".join(chosen) if chosen else columns.EXPECTED
        advice = "" if chosen else ". --x-column and --y-column name other columns"
        raise NoHeader(
            f"{label} has no header that names {wanted}, between commas, semicolons or "
            f"tabs; it starts with {first!r}{advice}"
        )
    below = "".join(lines[header.line + 1 : header.line + 2]).split()
    is_usgs = header.separator == "\t" and bool(below) and all(map(_WIDTH.fullmatch, below))
    return Header(header.line, header.separator, is_usgs)
