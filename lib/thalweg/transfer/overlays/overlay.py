"""A map on a grid of its own, which may have many steps; and reading windows of it."""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from thalweg.errors import require
from thalweg.grid.tiling import Tiling
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.recut import Cuts, Window, crossed
from thalweg.transfer.nulls import Decoder, sentinels_in
from thalweg.transfer.overlays.alignment import Alignment
from thalweg.transfer.panels import check_room, panels_of
from thalweg.transfer.series import Dates
from thalweg.transfer.source import Source

#: From a window of the north-up grid and some steps, to new floats by row, column and step,
#: with NaN for NULL. It holds nothing open between calls.
Read = Callable[[Window, range], Array]
#: The values that are read at once, unless a stored block has more; and the copies of them that
#: decoding takes.
PANEL_VALUES, _COPIES = 2**20, 3


class Storage(NamedTuple):
    """How a map is stored."""

    #: The rows, columns and steps that must be decoded together.
    block: tuple[int, int, int]
    #: Whether those blocks start in the south, and in the east.
    turned: tuple[bool, bool] = (False, False)
    #: Whether a task may read it from any process.
    portable: bool = True


@dataclass(frozen=True)
class Overlay:
    """A map, or a series of maps on one grid."""

    alignment: Alignment
    read: Read
    #: The type of the floats that it gives.
    dtype: np.dtype[Any]
    storage: Storage
    steps: int = 1
    dates: Dates | None = None
    units: str = ""
    #: The quicker way to a single map, should it lie on the terrain's grid.
    source: Source | None = None
    #: The warnings that have been given of its values, which later steps would repeat.
    _warned: set[str] = field(default_factory=set, init=False)

    def __post_init__(self) -> None:
        self.alignment.check()

    @property
    def name(self) -> str:
        """What messages call it."""
        return self.alignment.name

    @property
    def _panels(self) -> Tiling:
        return panels_of(self.alignment.other.shape, self.storage.block[:2], PANEL_VALUES)

    @property
    def panels(self) -> Cuts:
        """Windows of whole blocks. A window that is read lies within one."""
        cuts = Cuts.of(self._panels)
        if self.alignment.other.is_in_degrees:  # A terrain may lie at both ends of the grid.
            width = self.storage.block[1]
            middle = self._panels.cols // 2 // width * width
            cuts = Cuts(cuts.rows, sorted({*cuts.cols, middle}))
        return cuts.mirrored(*self.storage.turned)

    def load_all(
        self, work: Work, task: Callable[[Any], set[str]], items: Sequence[Any]
    ) -> None:
        """Run tasks that each read a window, and pass on the warnings that they return."""
        height, width, depth = self.storage.block
        rows, cols = self.alignment.other.shape
        block = Tiling(rows, cols, min(height, rows), min(width, cols))
        cells = block.height * block.width
        # Of a block of many steps there is the stored form and the decoded one.
        values = _COPIES * max(cells, PANEL_VALUES) + 2 * cells * (depth - 1)
        each = values * self.dtype.itemsize
        check_room(work, self.name, block, each, depth)
        if self.storage.portable or not work.is_cluster:
            noticed = work.each_large(task, items, each)
        else:
            noticed = list(work.map_here(task, items, batch=1))
        warnings = set().union(*noticed) - self._warned
        self._warned.update(warnings)
        work.listener.warn_of(sorted(warnings))

    def cleaned(self, window: Window, steps: range) -> tuple[Array, set[str]]:
        """`read` with NaN for infinity, and warnings about the values."""
        values = self.read(window, steps)
        ends = np.array([np.fmin.reduce(values, None), np.fmax.reduce(values, None)])
        warnings = undeclared_nulls(self.name, ends)
        if np.isinf(ends).any():
            values[np.isinf(values)] = np.nan
            warnings.add(f"Infinity is read as NULL in {self.name}")
        return values, warnings


#: Maps by the names of their columns. A `Source` is on the terrain's grid.
Layers = Mapping[str, Overlay | Source]


def undeclared_nulls(name: str, values: Array) -> set[str]:
    """A warning for each of some values of a map that most likely means NULL."""
    return {
        f"{name} has {v:.8g}; if that means no data, declare it" for v in sentinels_in(values)
    }


def float_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The narrowest float that holds some values."""
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


def as_floats(decoder: Decoder, raw: Array, mask: Array | None) -> Array:
    """A new array of real values, with NaN for NULL, from stored ones and any mask."""
    values, null = decoder(raw, mask)
    floats = values.astype(float_type(decoder.dtype), order="C")
    if null is not None:
        floats[null] = np.nan
    return floats


def _read_parts(
    reads: Sequence[Read], starts: Sequence[int], dtype: Any, window: Window, steps: range
) -> Array:
    """Read some steps of parts that follow each other, given the first step of each."""
    pieces = []
    for part in crossed(starts, steps.start, steps.stop):
        start, end = starts[part : part + 2]
        own = range(max(start, steps.start) - start, min(end, steps.stop) - start)
        pieces.append(reads[part](window, own))
    return np.concatenate(pieces, axis=2, dtype=dtype)


def dates_of(parts: Sequence[Overlay]) -> Dates | None:
    """Those of all steps of some parts, if each has them."""
    known = [part.dates for part in parts if part.dates is not None]
    if len(known) < len(parts):
        return None
    return Dates(tuple(text for dates in known for text in dates.texts), known[0].calendar)


def _stacked(parts: Sequence[Overlay]) -> Overlay:
    first = parts[0]
    if len(parts) == 1:
        return first
    starts = [0, *itertools.accumulate(part.steps for part in parts)]
    dtype = np.result_type(*{part.dtype for part in parts})
    is_portable = all(part.storage.portable for part in parts)
    return replace(
        first,
        alignment=replace(first.alignment, name=f"{first.name} and {len(parts) - 1} more"),
        read=functools.partial(_read_parts, [part.read for part in parts], starts, dtype),
        dtype=dtype,
        storage=first.storage._replace(portable=is_portable),
        steps=starts[-1],
        dates=dates_of(parts),
    )


def check_alike(what: str, said: Iterable[tuple[str, str]]) -> None:
    """Refuse parts that say different things, given what each says and its name."""
    names = {text: name for text, name in said if text}
    listed = ", and ".join(f"{name} in {text}" for text, name in list(names.items())[:2])
    require(len(names) < 2, f"A series must be in one {what}, but has {listed}")


def series_of(parts: Sequence[Overlay]) -> list[Overlay]:
    """The parts of a series in their order, with those on one grid joined."""
    require(parts, "series has no steps")
    check_alike("unit", ((part.units, part.name) for part in parts))
    check_alike("calendar", ((p.dates.calendar, p.name) for p in parts if p.dates))
    groups = itertools.groupby(parts, lambda part: part.alignment)
    return [_stacked(list(group)) for _, group in groups]
