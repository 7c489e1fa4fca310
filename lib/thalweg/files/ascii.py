"""ASCII grids of ESRI and of GRASS.

GDAL reads a word such as `NA` as 0, and does not count the values. So each grid is looked
through once, and one that has such words is read here.
"""

import codecs
import contextlib
import itertools
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from thalweg.errors import ThalwegError, require
from thalweg.files.names import open_bytes
from thalweg.files.rasters import Choices, RasterFile
from thalweg.native.types import Array
from thalweg.store.recut import Window
from thalweg.transfer.nulls import Decoder
from thalweg.transfer.panels import Fetch

DRIVERS = "AAIGrid", "GRASSASCIIGrid"
_NULL_WORDS = re.compile(rb"[-+]?nan(\(\w*\))?|na|n/a|#n/a|null|none|[-*?.]|-?1\.#\w+", re.I)
_FIELD = re.compile(rb"\s*([A-Za-z_]+)(?:\s*:\s*|\s+)(\S+)")
_CHUNK, _LONGEST_VALUE = 1 << 20, 1000
#: What separates values; old editors end a file with the last of these.
_SPACE = b" \t\r\n\v\f\x00\x1a"


@dataclass(frozen=True)
class _RowIndex:
    """What reading a grid that has words takes."""

    #: Where each row starts in the file, and where the last one ends.
    offsets: Array
    #: The header's word for NULL, if it is no number.
    null_word: bytes | None


def _header(start: bytes) -> tuple[int, bytes | None]:
    """Its length, and its word for NULL."""
    end = 0
    null_word = None
    while field := _FIELD.match(start, end):
        is_value = _NULL_WORDS.fullmatch(field[1]) or field[1] in (b"inf", null_word)
        if is_value and b":" not in field[0]:
            break
        is_null = field[1].lower() in (b"nodata_value", b"null")
        if is_null and not re.fullmatch(rb"[-+]?[.,]?\d[-+.,\de]*", field[2], re.I):
            null_word = field[2]
        end = field.end()
    return end, null_word


def _chunks(label: str, file: IO[bytes]) -> Iterator[bytes]:
    """The rest of a file, in pieces that end with a space."""
    left = b""
    while data := file.read(_CHUNK):
        data = left + data
        end = 1 + max(map(data.rfind, _SPACE))
        left = data[end:]
        require(len(left) <= _LONGEST_VALUE, f"{label} has a value of over 1,000 characters")
        yield data[:end]
    yield left + b" "


@contextlib.contextmanager
def _opened(label: str, path: str) -> Iterator[IO[bytes] | None]:
    try:
        with open_bytes(path) or contextlib.nullcontext() as file:
            yield file
    except (EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise ThalwegError(f"Cannot read {label}, which is damaged: {error}") from None


def check_plain(label: str, path: str) -> None:
    """Refuse a grid that an editor saved as Unicode, which GDAL would not recognise."""
    with open(path, "rb") as file:
        start = file.read(3)
    require(
        not start.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)),
        f"{label} starts with a byte-order mark, which GDAL cannot read; save it as ASCII",
    )


def check_and_index(label: str, path: str, shape: tuple[int, int]) -> _RowIndex | None:
    """Refuse a grid with too few or too many values, and find where its rows start.

    Returns None if GDAL can read all the values.
    """
    rows, cols = shape
    count = 0
    has_words = False
    offsets = []
    with _opened(label, path) as file:
        if file is None:
            return None
        position, null_word = _header(file.read(4096))
        file.seek(position)
        for chunk in _chunks(label, file):
            codes = np.frombuffer(b" " + chunk, np.uint8)
            is_space = codes <= ord(" ")
            starts = np.flatnonzero(is_space[:-1] & ~is_space[1:])
            lasts = codes[:-1][~is_space[:-1] & is_space[1:]]
            has_words |= bool(chunk.translate(None, _SPACE + b"0123456789.,+-eE"))
            has_words |= bool(((lasts < ord("0")) | (lasts > ord("9"))).any())
            row_starts = starts[-count % cols :: cols][: max(0, rows - count // cols)]
            offsets.append(position + row_starts)
            count += starts.size
            position += len(chunk)
    require(
        count == rows * cols,
        f"{label} has {count} values, but its {rows} rows of {cols} need {rows * cols}",
    )
    if not has_words and null_word is None:
        return None
    return _RowIndex(np.concatenate([*offsets, [position]]), null_word)


@dataclass(frozen=True)
class _AsciiCells:
    """See `Cells`."""

    label: str
    path: str
    index: _RowIndex
    block: tuple[int, int]
    turned = False, False
    masked = True

    def _value(self, word: bytes, row: int) -> float:
        if word == self.index.null_word or _NULL_WORDS.fullmatch(word):
            return np.nan
        try:
            return float(word.replace(b",", b".").replace(b"_", b"?"))
        except ValueError:
            text = word[:20].decode(errors="replace")
            raise ThalwegError(
                f"{self.label} has {text!r}, which is no number, in row {row + 1}"
            ) from None

    def _row(self, text: bytes, row: int, cols: slice) -> Array:
        words = text.translate(bytes.maketrans(_SPACE, b" " * len(_SPACE))).split()[cols]
        with contextlib.suppress(ValueError):
            if b"_" not in text:
                return np.fromiter(map(float, words), np.float64, len(words))
        values = {word: self._value(word, row) for word in dict.fromkeys(words)}
        return np.fromiter(map(values.get, words), np.float64, len(words))

    @contextlib.contextmanager
    def open(self) -> Iterator[Fetch]:
        def fetch(window: Window) -> tuple[Array, Array, set[str]]:
            assert file is not None
            rows, cols = window
            offsets = self.index.offsets[rows.start : rows.stop + 1].tolist()
            file.seek(offsets[0])
            texts = (file.read(end - start) for start, end in itertools.pairwise(offsets))
            values = np.array(
                [self._row(t, row, cols) for row, t in enumerate(texts, rows.start)]
            )
            null = ~np.isfinite(values)
            return np.where(null, 0, values), null, set()

        with _opened(self.label, self.path) as file:
            yield fetch


def inspect(raster: RasterFile, path: str, choices: Choices) -> RasterFile:
    """A raster as GDAL has opened it or, if it has words, one that is read here."""
    index = check_and_index(raster.label, path, raster.grid.shape)
    if index is None:
        return raster
    cells = _AsciiCells(raster.label, path, index, (1, raster.grid.shape[1]))
    nulls = raster.decoder.nulls if index.null_word is None else [choices.nodata]
    return replace(raster, cells=cells, decoder=Decoder.of(raster.decoder.stored, nulls))
