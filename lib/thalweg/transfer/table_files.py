"""Writing a table as a file: CSV or, for a series, netCDF."""

import re
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future

from thalweg.schedule.work import Work
from thalweg.transfer import series
from thalweg.transfer.destination import write_text
from thalweg.transfer.spelling import spelled
from thalweg.transfer.tables import FORMULA, Columns, Table

#: The values that a thread spells at a time.
_PIECE = 2**17


def _quoted(text: str) -> str:
    """Quotes do not stop a spreadsheet from running a formula, but an apostrophe does."""
    guarded = f"'{text}" if FORMULA.match(text) else text
    return '"' + guarded.replace('"', '""') + '"' if text else ""


def _heading(name: str) -> str:
    """A column may be named after a user's file."""
    return name if re.fullmatch(r"\w[\w.-]*", name) else _quoted(name)


def _text_of(table: Table, rows: Columns) -> str | memoryview:
    if (text := spelled(table.columns, rows)) is not None:
        return text.data
    return "\n".join([*table.lines(rows, _quoted, "", "%s"), ""])


def _csv(work: Work, table: Table) -> Iterator[str | memoryview]:
    """The text in pieces. The threads spell the next ones while one is written."""
    yield ",".join(map(_heading, table.columns)) + "\n"
    pending = deque[Future[str | memoryview]]()
    for rows in table.pieces(_PIECE):
        pending.append(work.start(_text_of, table, rows))
        if len(pending) > min(work.threads, 4):
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def write_table(work: Work, table: Table, label: str, path: str, given: str) -> None:
    """Write a table at `path`. The user has `given` it another name, and errors say `label`."""
    if isinstance(table, series.Series) and series.is_netcdf(given):
        series.write_netcdf(table, label, path)
    else:
        write_text(label, path, _csv(work, table))
