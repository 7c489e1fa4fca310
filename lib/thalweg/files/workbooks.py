"""The sheets of an Excel workbook, as CSV."""

import contextlib
import csv
import io
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from thalweg.errors import ThalwegError, require
from thalweg.files import text
from thalweg.grid import limit
from thalweg.jobs.options import listed

ENDINGS = ".xlsx", ".xlsm"
#: The most bytes in any part but a sheet, as only sheets are read bit by bit.
_MOST_HELD = 100_000_000
_MOST_ROWS = 2**20


def _cell_text(cell: Any) -> str:
    """What a cell shows. No number's point can be taken for thousands."""
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else " ".join(str(value).splitlines())
    if float(value).is_integer() and abs(value) < 1e18:
        padded = re.fullmatch("0+", cell.number_format or "")
        return str(int(value)).zfill(len(padded[0]) if padded else 0)
    return repr(value) + "0" * bool(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", repr(value)))


def _as_csv(label: str, sheet: Any) -> IO[bytes]:
    """A line for each row. No row is shorter than one above it."""
    file = tempfile.TemporaryFile()  # noqa: SIM115
    width = 1
    lines = io.TextIOWrapper(file, "utf-8", errors="replace", newline="")
    writer = csv.writer(lines)
    sheet.reset_dimensions()  # Other programs declare a wrong size.
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = list(map(_cell_text, row))
        while cells and not cells[-1]:
            cells.pop()
        width = max(width, len(cells))
        writer.writerow(cells and cells + [""] * (width - len(cells)))
        limit.check_size(label, number, _MOST_ROWS, "rows")
        limit.check_size(label, file.tell(), text.MOST_BYTES, "bytes")
    lines.detach()
    return file


def _check_sizes(label: str, file: IO[bytes]) -> None:
    parts = zipfile.ZipFile(file).infolist()
    limit.check_size(label, sum(p.file_size for p in parts), text.MOST_BYTES, "unpacked bytes")
    held = sum(p.file_size for p in parts if not re.search("/(worksheets|media)/", p.filename))
    limit.check_size(label, held, _MOST_HELD, "bytes of text and styles")


@contextlib.contextmanager
def _reading(label: str) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about styles and charts.
        try:
            yield
        except (ThalwegError, MemoryError):
            raise
        except Exception as error:  # openpyxl lets any error of its parsers through.
            cause = (
                getattr(error, "strerror", None) or "it is no workbook, or is damaged or locked"
            )
            raise ThalwegError(f"Cannot read {label}: {cause}") from None


def sheets_of(label: str, path: str, named: str | None) -> dict[str, IO[bytes]]:
    """The sheet that is `named`, or else all that are visible; formulas give their values."""
    import openpyxl

    with _reading(label), open(path, "rb") as file:
        _check_sizes(label, file)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        require(named in (None, *sheets), f"{label} is no sheet; there are {listed(sheets)}")
        return {
            title: _as_csv(label, sheet)
            for title, sheet in sheets.items()
            if title == named or (named is None and sheet.sheet_state == "visible")
        }
