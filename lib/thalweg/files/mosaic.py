"""Several rasters as one. Each is read as it is alone, and then laid on their common grid.

Nothing is merged ahead of time. Each raster gets a box on the common grid, and a window of the
mosaic is filled from the rasters whose boxes meet it, in their order.

Before: the rasters share a coordinate system. Unless they are to be resampled, their cells have
    one size and line up. `join` refuses any others.
After: a cell has the value of the last raster with data there, or else NULL. Overlaps that
    disagree give a warning, or an error if two discovered files cover mostly the same ground.
Cost: a window is compared with every box. Each thread keeps at most 12 files open.
"""

import contextlib
import functools
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import rasterio

from thalweg.errors import ThalwegError, require
from thalweg.files.rasters import Choices, Grid, RasterFile
from thalweg.files.resampling import Sampling, resampled
from thalweg.grid import crs
from thalweg.grid.formats import NULL_INT
from thalweg.grid.ground import TOLERANCE
from thalweg.native.types import Array
from thalweg.store.recut import Window
from thalweg.transfer.nulls import Decoder
from thalweg.transfer.panels import Fetch

#: The files that each thread keeps open.
_OPEN = 12


@dataclass(frozen=True)
class _Part:
    raster: RasterFile
    #: Whether it was discovered in a folder, so that no user chose its place in the order.
    is_discovered: bool
    #: Down and across, if it is not on the grid.
    sampling: tuple[Sampling, Sampling] | None

    def _real(self, fetch: Fetch, window: Window) -> Array:
        values, null = self.raster.decoder(*fetch(window)[:2])
        return np.where(False if null is None else null, np.nan, values.astype(np.float64))

    def read(self, fetch: Fetch, window: Window) -> tuple[Array, Array]:
        """The real values in a window, counted from its first cell, and which are data."""
        if self.sampling is not None:
            values = resampled(functools.partial(self._real, fetch), *self.sampling, window)
            return values, values == values
        values, null = self.raster.decoder(*fetch(window)[:2])
        return values, values == values if null is None else (values == values) & ~null


def _within(top: int, left: int, box: Sequence[int]) -> Window:
    """A box of top, left, bottom and right, as a window that is counted from a cell."""
    return slice(box[0] - top, box[2] - top), slice(box[1] - left, box[3] - left)


def _common(a: Array, b: Array) -> Array:
    """The box that boxes share, which may be empty."""
    return np.concatenate([np.maximum(a, b)[..., :2], np.minimum(a, b)[..., 2:]], axis=-1)


def _area(box: Array) -> Array:
    return np.maximum(box[..., 2:] - box[..., :2], 0).prod(axis=-1, dtype=float)


@dataclass(frozen=True)
class _MosaicCells:
    """See `Cells`. Where parts overlap, the last one that has data counts."""

    parts: Sequence[_Part]
    #: The top, left, bottom and right of each.
    boxes: Array
    dtype: np.dtype[Any]
    null: Any
    block = 512, 2048
    turned = False, False
    masked = False

    def _disagreement(self, earlier: int, later: int) -> str:
        """A warning or, if they cannot be tiles of one map, a refusal."""
        a, b = self.parts[earlier], self.parts[later]
        both = f"{a.raster.label} and {b.raster.label}"
        boxes = self.boxes[[earlier, later]]
        is_same_ground = _area(_common(*boxes)) > _area(boxes).min() / 2
        require(
            not (is_same_ground and a.is_discovered and b.is_discovered),
            f"{both} lie on the same ground with different values; name the files "
            "that are meant",
        )
        return f"{both} overlap with different values; those of the second are used"

    def _fetch(
        self, opened: Callable[[int], Fetch], window: Window
    ) -> tuple[Array, None, set[str]]:
        rows, cols = window
        warnings = set()
        cells = np.full((rows.stop - rows.start, cols.stop - cols.start), self.null, self.dtype)
        owners = np.full(cells.shape, -1, np.int32)
        shared = _common(self.boxes, np.array([rows.start, cols.start, rows.stop, cols.stop]))
        for number in np.flatnonzero(_area(shared)).tolist():
            box = shared[number].tolist()
            own = _within(int(self.boxes[number, 0]), int(self.boxes[number, 1]), box)
            values, is_data = self.parts[number].read(opened(number), own)
            here = _within(rows.start, cols.start, box)
            twice = is_data & (owners[here] >= 0)
            if twice.any():
                differ = ~np.isclose(values[twice], cells[here][twice], rtol=1e-6, atol=1e-3)
                for earlier in np.unique(owners[here][twice][differ]).tolist():
                    warnings.add(self._disagreement(earlier, number))
            np.copyto(cells[here], values, "unsafe", is_data)
            np.copyto(owners[here], number, where=is_data)
        return cells, None, warnings

    @contextlib.contextmanager
    def open(self) -> Iterator[Fetch]:
        held = OrderedDict[int, tuple[Fetch, contextlib.ExitStack]]()

        def opened(number: int) -> Fetch:
            if number not in held:
                if len(held) == _OPEN:
                    held.popitem(last=False)[1][1].close()
                stack = contextlib.ExitStack()
                held[number] = stack.enter_context(self.parts[number].raster.open()), stack
            held.move_to_end(number)
            return held[number][0]

        try:
            yield functools.partial(self._fetch, opened)
        finally:
            for _, stack in held.values():
                stack.close()


def _check_fits(part: RasterFile, first: RasterFile) -> None:
    """Refuse a tile that no resampling would fit to another."""
    unfit = f"{part.label} does not fit {first.label}"
    require(part.grid.shares_crs(first.grid), f"{unfit}: its coordinate system differs")
    require(not part.grid.transform.is_identity, f"{unfit}: it has no coordinates")
    require(part.irregularity is None, f"{unfit}: its coordinates {part.irregularity}")


def _common_units(rasters: Sequence[RasterFile]) -> RasterFile:
    """The first that names a unit of height, if none names another."""
    first, *others = [raster for raster in rasters if raster.height_units] or rasters[:1]
    for other in others:
        mine = other.height_units[0]
        theirs = first.height_units[0]
        require(
            mine.is_like(theirs.meters),
            f"{other.label} has heights in {mine.name}, but {first.label} in {theirs.name}; "
            "convert one of them",
        )
    return first


def _edges(rasters: Sequence[RasterFile], wkt: str | None) -> Array:
    """The west, south, east and north of each, on the same side of 180° if that is nearer."""
    edges = np.array([raster.grid.edges for raster in rasters])
    if wkt is None or not crs.is_geographic(wkt):
        return edges
    # The mosaic starts after the widest gap in longitude, which may be the one around the back.
    order = np.argsort(edges[:, 0])
    wests = edges[order, 0]
    reached = np.maximum.accumulate(edges[order, 2])
    gaps = np.r_[wests[0] + 360 - reached[-1], wests[1:] - reached[:-1]].round(6)
    if gaps.max() > 0:
        edges[order[: gaps.argmax()], ::2] += 360
    return edges


def _cell_sizes(rasters: Sequence[RasterFile]) -> Array:
    return np.abs([(r.grid.transform.a, r.grid.transform.e) for r in rasters])


def _misfit(shape: tuple[int, int], box: Array) -> str | None:
    """Why a tile, whose edges are at `box` in the grid's cells, is not on that grid."""
    if not np.allclose(box[2:] - box[:2], shape, rtol=0, atol=TOLERANCE):
        return "its cells have another size"
    if not np.allclose(box, np.round(box), rtol=0, atol=TOLERANCE):
        return "its cells are shifted by a part of a cell"
    return None


def _samplings(shape: tuple[int, int], exact: Array, box: Array) -> tuple[Sampling, Sampling]:
    """For a tile whose edges are at `exact`, around the centres of the cells in `box`."""
    steps = shape / (exact[2:] - exact[:2])
    starts = (box[:2] + 0.5 - exact[:2]) * steps - 0.5
    return Sampling(starts[0], steps[0], shape[0]), Sampling(starts[1], steps[1], shape[1])


def _common_type(parts: Sequence[_Part]) -> tuple[np.dtype[Any], Any]:
    """A type for all values, and a value of it for NULL and for gaps."""
    decoders = {part.raster.decoder for part in parts}
    dtype = np.result_type(*(decoder.dtype for decoder in decoders))
    if any(part.sampling for part in parts):
        dtype = np.result_type(dtype, np.float32)
    if dtype.kind == "f":
        return dtype, np.nan
    if len(decoders) == 1 and parts[0].raster.decoder.nulls:
        return dtype, parts[0].raster.decoder.nulls[0]
    if np.can_cast(dtype, np.int32):
        return np.dtype(np.int32), NULL_INT
    return np.dtype(np.float64), np.nan


def _transform(like: Grid, west: float, north: float, size: Array, shape: Array) -> Any:
    """The mosaic lies as its first tile does."""
    dx, dy = size.tolist()
    rows, cols = shape.tolist()
    layout = like.layout
    x = (-dx, 0, west + cols * dx) if layout.east_first else (dx, 0, west)
    y = (0, dy, north - rows * dy) if layout.south_first else (0, -dy, north)
    return rasterio.Affine(*x, *y)


def join(
    label: str, rasters: Sequence[RasterFile], discovered: Sequence[bool], choices: Choices
) -> RasterFile:
    """One raster on the grid of the first or, if they are resampled, on the finest."""
    first = rasters[0]
    for raster in rasters:
        _check_fits(raster, first)
    wkt = next((raster.grid.crs for raster in rasters if raster.grid.crs), None)
    edges = _edges(rasters, wkt)
    sizes = _cell_sizes(rasters)
    lead = int(sizes.prod(axis=1).argmin()) if choices.resample else 0
    size = sizes.min(axis=0) if choices.resample else sizes[0]
    west, north = edges[lead, [0, 3]].tolist()
    rows = (north - edges[:, [3, 1]]) / size[1]
    cols = (edges[:, [0, 2]] - west) / size[0]
    exact = np.column_stack([rows[:, 0], cols[:, 0], rows[:, 1], cols[:, 1]])
    require(abs(exact).max() < 2**40, f"The files of {label} lie too far apart for one map")
    boxes = np.ceil(exact.round(6) - 0.5).astype(np.int64)
    parts = []
    for raster, is_discovered, edge, box in zip(rasters, discovered, exact, boxes, strict=True):
        cause = _misfit(raster.grid.shape, edge)
        if cause and not choices.resample:
            advice = "; --resample brings all to the finest grid" * choices.is_terrain
            raise ThalwegError(f"{raster.label} does not fit {first.label}: {cause}{advice}")
        sampling = _samplings(raster.grid.shape, edge, box) if cause else None
        parts.append(_Part(raster, is_discovered, sampling))
    top, left = boxes[:, :2].min(axis=0).tolist()
    boxes -= [top, left, top, left]
    shape = boxes[:, 2:].max(axis=0)
    transform = _transform(
        first.grid, west + left * size[0], north - top * size[1], size, shape
    )
    formats = {raster.format for raster in rasters} - {None}
    require(len(formats) < 2, f"The files of {label} have different direction formats")
    dtype, null = _common_type(parts)
    return replace(
        _common_units(rasters),
        label=label,
        grid=Grid((int(shape[0]), int(shape[1])), transform, wkt),
        decoder=Decoder.of(dtype, [null]),
        cells=_MosaicCells(parts, boxes, dtype, null),
        format=next(iter(formats), None),
    )
