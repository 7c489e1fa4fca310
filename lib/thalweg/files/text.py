"""A text file in any usual encoding, which can be read many times and is never held whole."""

import codecs
import contextlib
import io
import os
import re
import stat
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from typing import IO

from thalweg.errors import ThalwegError, require
from thalweg.grid import limit
from thalweg.schedule.progress import Listener

#: The most bytes in a file, and characters in a line.
MOST_BYTES, LONGEST_LINE = 1_000_000_000, 1_000_000
#: The mark of UTF-32 starts as that of UTF-16 does, so it comes first.
_BOMS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
#: What is tried if a file is not UTF-8, by its usual name.
_GUESSES = {"cp1252": "Windows-1252", "latin-1": "Latin-1"}
_CHUNK = 1 << 18


def _seekable(path: str) -> IO[bytes]:
    """A file or, as a pipe can be read only once, a copy of it."""
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(open(path, "rb"))
        if stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            stack.pop_all()
            return file
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        run = 0
        while chunk := file.read(_CHUNK):
            copy.write(chunk)
            run = 0 if b"\n" in chunk or b"\r" in chunk else run + len(chunk)
            if copy.tell() > MOST_BYTES or run > 4 * LONGEST_LINE:
                break  # It is refused below, so an endless one ends.
        return copy


def _encodings(start: bytes) -> list[str]:
    """Those to try, by a file's first bytes."""
    wide = next((name for name, marks in _BOMS.items() if start.startswith(marks)), None)
    even = start[::2].count(0)
    odd = start[1::2].count(0)
    if wide is None and max(even, odd) > len(start) / 4:
        wide = "utf-16-be" if even > odd else "utf-16-le"
    return [wide] if wide else ["utf-8", *_GUESSES]


def take_lines(lines: Iterable[str], most: int, padding: int = 0) -> list[str]:
    """The next lines, until they have over `most` characters. Each counts `padding` more."""
    taken = []
    size = 0
    for line in lines:
        taken.append(line)
        size += len(line) + padding
        if size > most:
            break
    return taken


def check_encoding(name: str) -> None:
    """Refuse a name that is no encoding of text."""
    try:
        codecs.lookup(name)
        "".encode(name)
    except (LookupError, ValueError):
        raise ThalwegError(
            f"--encoding {name} is unknown; try such as cp1250 or utf-8"
        ) from None


class Text:
    """A file that is within the limits, and sound in its encoding."""

    def __init__(
        self, label: str, file: IO[bytes], listener: Listener, encoding: str | None = None
    ) -> None:
        self._label = label
        self._file = file
        weakref.finalize(self, file.close)
        #: Its length in bytes.
        self.size = file.seek(0, os.SEEK_END)
        limit.check_size(label, self.size, MOST_BYTES, "bytes")
        file.seek(0)
        start = file.read(200)
        require(
            not start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")),
            f"{label} is a workbook or an archive; save it as CSV, or as a file "
            "ending in .xlsx",
        )
        for self._encoding in [encoding] if encoding else _encodings(start):
            with contextlib.suppress(UnicodeError):
                sample = self._check_contents()
                break
        else:
            raise ThalwegError(f"{label} is not text in {self._encoding}, or is cut short")
        if encoding is None and self._encoding in _GUESSES:
            listener.warning(
                f"{label} is not UTF-8, so its encoding was guessed as "
                f"{_GUESSES[self._encoding]}, "
                f"which gives {sample!r}; if that is wrong, give --encoding, such as cp1250"
            )

    @classmethod
    def at(cls, label: str, path: str, listener: Listener, encoding: str | None) -> "Text":
        """The text of a file or a pipe."""
        try:
            return cls(label, _seekable(path), listener, encoding)
        except OSError as error:
            raise ThalwegError(f"Cannot read {label}: {error.strerror}") from None

    @contextlib.contextmanager
    def _decoded(self, newline: str | None) -> Iterator[io.TextIOWrapper]:
        self._file.seek(0)
        text = io.TextIOWrapper(self._file, self._encoding, newline=newline)
        try:
            yield text
        finally:
            if not self._file.closed:
                text.detach()

    def _check_contents(self) -> str:
        """Refuse what is over a limit, or empty; return its first word that is not ASCII."""
        sample = ""
        lines = 1
        unfinished = 0
        is_empty = True
        with self._decoded(None) as text:
            while chunk := text.read(min(_CHUNK, LONGEST_LINE)):
                first = chunk.find("\n")
                longest = unfinished + (len(chunk) if first < 0 else first)
                limit.check_size(
                    f"Line {lines} of {self._label}", longest, LONGEST_LINE, "characters"
                )
                unfinished = longest if first < 0 else len(chunk) - 1 - chunk.rfind("\n")
                lines += chunk.count("\n")
                limit.check_size(self._label, lines - 2, limit.MOST_FEATURES, "lines")
                is_empty = is_empty and not chunk.strip("\ufeff\x1a").strip()
                if not sample and (word := re.search(r"[^\x00-\x7f][^\s,;|\"]{0,20}", chunk)):
                    sample = re.split(r"[\s,;|\"]", chunk[: word.start()][-20:])[-1] + word[0]
        require(not is_empty, f"{self._label} is empty")
        return sample

    def lines(self) -> Iterator[str]:
        """Its lines, with their ends. Only one reading may be under way."""
        with self._decoded("") as text:
            lines = text.readlines(_CHUNK)
            lines[0] = lines[0].lstrip("\ufeff")
            while lines:
                following = text.readlines(_CHUNK)
                if not following:
                    lines[-1] = lines[-1].rstrip("\x1a")
                yield from lines
                lines = following
