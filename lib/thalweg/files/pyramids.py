"""The overviews of a GeoTIFF, made of pieces that were kept as its blocks passed.

The first overview has a sixteenth of the cells, and each further one a quarter of the last,
until one block holds all. Leaving out the usual first, of a quarter, saves three quarters of
the time. A reader at that scale then takes four blocks for one.
"""

import functools
from typing import Any

import numpy as np

from thalweg.files.blocks import RUN, Blocks, compressor, run_edges
from thalweg.files.shrinking import Shrinker, shrink_block
from thalweg.files.tiff import BLOCK, Coding, Directory, Level
from thalweg.grid.tiling import Tiling
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.checksums import Span
from thalweg.store.recut import Area, Cuts, Recut
from thalweg.store.tasks import Task
from thalweg.transfer.appending import OpenFile, append

FIRST_FACTOR = 4


def _shrunk(shape: tuple[int, int], factor: int) -> tuple[int, int]:
    return -(-shape[0] // factor), -(-shape[1] // factor)


def factors_of(shape: tuple[int, int]) -> list[int]:
    """The cells along a pixel's side, in each overview of a raster."""
    factors = list[int]()
    while max(_shrunk(shape, factors[-1] if factors else 1)) > BLOCK:
        factors.append(FIRST_FACTOR << len(factors))
    return factors


class Pyramid:
    """One file's overviews. Each of its blocks must go to the `shrinker`, or to `add_block`."""

    def __init__(
        self,
        work: Work,
        shape: tuple[int, int],
        dtype: np.dtype[Any],
        coding: Coding,
        rule: int,
    ) -> None:
        self._work = work
        self._shape = shape
        self._dtype = dtype
        self._coding = coding
        self.shrinker = Shrinker(work.notes(dtype), FIRST_FACTOR, rule)
        #: Once it is written: some of its pixels from all over, and what is known of its file.
        self.sample: Array = np.empty(0, dtype)
        self.spans: list[Span] = []

    def add_block(self, number: int, cells: Array) -> None:
        """Take a block of a file that exists, as the file has it."""
        rows, cols = cells.shape
        block = np.empty((BLOCK, BLOCK), self._dtype)
        block[:rows, :cols] = cells
        given = block.view(np.uint8), block.itemsize, Area(0, 0, rows, cols), self._upright
        Task(self._work.tiling, shrink_block, *given, self.shrinker)(number)

    @property
    def _upright(self) -> Coding:
        """Pieces are in the file's order already."""
        return self._coding._replace(south_first=False, east_first=False)

    def _write_level(self, shape: tuple[int, int], label: str, path: str) -> Level:
        """Append the blocks of the pieces that wait, and keep those of the next overview."""
        work = self._work
        pieces, factor, rule = self.shrinker
        assert pieces is not None
        cuts = Cuts.of(Tiling(*shape, BLOCK, BLOCK))
        recut = Recut.of(pieces, Tiling(*shape, BLOCK // factor, BLOCK // factor), cuts)
        self.shrinker = Shrinker(work.notes(self._dtype), 2, rule)
        blocks = Blocks.of(recut, self._upright, cuts, self.shrinker)
        new_coder = functools.partial(compressor, work.tiling, [blocks], min(RUN, len(cuts)))
        with OpenFile(label, path) as file:
            append(work, run_edges(cuts).ravel(), [file], new_coder)
        self.spans.append(file.appended)
        return Level(shape, *blocks.places(file.start))

    def write(self, label: str, path: str, alone: bool = False) -> None:
        """Add the overviews to a TIFF; see `Directory.add_overviews`."""
        shapes = [_shrunk(self._shape, factor) for factor in factors_of(self._shape)]
        levels = [self._write_level(shape, label, path) for shape in shapes]
        with OpenFile(label, path) as file, file.explained():
            Directory(file.number).add_overviews(levels, alone)
        assert self.shrinker.pieces is not None
        self.sample = self.shrinker.pieces.get(0, last=True)
