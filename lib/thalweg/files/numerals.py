"""Numbers as people write them, with either decimal mark and any thousands separator.

A cell's *shape* is its text with 9 for each digit, such as `999.999,99`. A column has many
cells but few shapes, so only the shapes are matched against the forms of numbers. Most fit one
decimal mark, or have none. A cell such as `1,234` fits both, and is *ambiguous*.

Before: the cells are text without space around them.
After: each is a finite number or NaN. The caller chooses the mark for ambiguous cells, and
    `marks` tells it which ones the other cells have.
Cost: a few passes over the text, and two regular expressions for each distinct shape.
"""

import functools
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from thalweg.native.types import Array

#: Dashes, narrow and unbreakable spaces, curly apostrophes and full-width forms.
_PLAIN = str.maketrans("\u2212\u2013\xa0\u2009\u202f\u2019", "--   '") | {
    code + 0xFEE0: code for code in range(0x21, 0x7F)
}
_SHAPE = str.maketrans("012345678", "9" * 9)
_OTHER = {".": ",", ",": "."}
#: The shapes of numbers, by decimal mark. A `z` is a leading zero, which no group follows.
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:z9*|9+|9{{1,3}}([{other} '])999(?:\1(?:999))*)(?:[{mark}]9*)?|[{mark}]9+)"
        r"(?:[eE][-+]?z?9*(?<=[z9]))?"
    )
    for mark, other in _OTHER.items()
}
#: No longer text is an angle.
_LONGEST = 60
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([-+NSEW]?) *{_PART}(?:(?:[°º:] *| +){_PART}(?:(?:['\u2032:] *| +){_PART})?)?"
    r" *(?:[°º\"\u2032\u2033\u201d]|''?)? *([NSEW]?)"
)


def _bare(text: str, mark: str) -> str:
    """Numbers with that decimal mark, as Python writes them."""
    return text.replace(_OTHER[mark], "").replace(" ", "").replace("'", "").replace(mark, ".")


class Numerals:
    """Cells that may be numbers, without space around them."""

    def __init__(self, cells: Sequence[str]) -> None:
        self.cells = cells
        text = "\n".join(cells)
        if text.count("\n") >= len(cells):
            text = "\n".join(cell.replace("\n", "?") for cell in cells)
        self._text = text if text.isascii() else text.translate(_PLAIN)
        marked = f"\n{self._text}".replace("z", "?").replace("\n0", "\nz").replace("-0", "-z")
        self._shapes = marked.translate(_SHAPE).split("\n")[1 : len(cells) + 1]
        #: The decimal marks with which each shape is a number.
        self._fits = {
            shape: "".join(mark for mark, form in _FORMS.items() if form.fullmatch(shape))
            for shape in set(self._shapes)
        }

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some cell must have to be a number."""
        return {fits for fits in self._fits.values() if len(fits) == 1}

    @functools.cached_property
    def ambiguous_cells(self) -> dict[str, int]:
        """The first cell that is like `1.234`, and the first like `1,234`, by that mark."""
        firsts = [
            (self._shapes.index(shape), mark)
            for shape, fits in self._fits.items()
            for mark in _OTHER
            if len(fits) == 2 and mark in shape
        ]
        return {mark: index for index, mark in sorted(firsts, reverse=True)}

    def values(self, mark: str | None) -> Array:
        """The numbers, or NaN. Where a cell leaves it open, the decimal mark is `mark`.

        With None, it is the one that the cell has.
        """
        chosen = {
            shape: fits if len(fits) < 2 else mark or ("," if "," in shape else ".")
            for shape, fits in self._fits.items()
        }
        texts = {m: _bare(self._text, m).split("\n") for m in _OTHER if m in chosen.values()}
        if len(set(chosen.values())) == len(texts) == 1:
            [cells] = texts.values()
        else:
            marks = map(chosen.__getitem__, self._shapes)
            cells = [texts[m][i] if m else "nan" for i, m in enumerate(marks)]
        numbers = np.fromiter(map(float, cells), float, len(cells))
        return np.where(np.isfinite(numbers), numbers, np.nan)


class Numbers:
    """A long column, of which only the numbers are kept.

    `otherwise` reads the cells that are no plain numbers.
    """

    def __init__(
        self, batches: Iterable[Sequence[str]], otherwise: Callable[[str], float] | None = None
    ) -> None:
        #: As in `Numerals`.
        self.marks: set[str] = set()
        self.ambiguous_cells: dict[str, int] = {}
        #: The values of each batch: by decimal mark, if that matters.
        self._batches: list[dict[str | None, Array]] = []
        done = 0
        for cells in filter(None, batches):
            numerals = Numerals(cells)
            self.marks |= numerals.marks
            self.ambiguous_cells = {
                mark: done + i for mark, i in numerals.ambiguous_cells.items()
            } | self.ambiguous_cells
            readings = {
                m: numerals.values(m)
                for m in (None, *(_OTHER if numerals.ambiguous_cells else ()))
            }
            if otherwise is not None:
                unread = np.flatnonzero(np.isnan(readings[None]))
                readings[None][unread] = [otherwise(cells[i]) for i in unread.tolist()]
            self._batches.append(readings)
            done += len(cells)

    def values(self, mark: str | None) -> Array:
        """As in `Numerals`."""
        return np.concatenate([batch.get(mark, batch[None]) for batch in self._batches])


def angle(text: str, hemispheres: str) -> float:
    """Degrees from such as `79°30'15"W`, or NaN; the second of `hemispheres` is negative."""
    match = _ANGLE.fullmatch(text.translate(_PLAIN).upper()) if len(text) < _LONGEST else None
    if match is None:
        return np.nan
    before, *written, after = match.groups("")
    parts = [float(part.replace(",", ".")) for part in written if part]
    sign = before + after
    sound = all(p.is_integer() for p in parts[:-1]) and all(p < 60 for p in parts[1:])
    if not sound or sign not in ("", "+", "-", *hemispheres):
        return np.nan
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if sign in ("-", hemispheres[1]) else size
