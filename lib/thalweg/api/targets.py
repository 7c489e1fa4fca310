"""Arrays as a destination: new ones, or those of `out`."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from thalweg.api.overlap import overlap
from thalweg.api.pasting import is_plain, pasting
from thalweg.api.sources import ArraySource, access, is_handle, unmap
from thalweg.errors import require
from thalweg.grid.frame import Frame
from thalweg.grid.tiling import Tiling
from thalweg.metadata.layout import Layout
from thalweg.metadata.values import packing
from thalweg.metadata.variables import describe, library_of
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.store.tasks import Task, in_one_pass
from thalweg.store.values import natively
from thalweg.store.windows import read_window
from thalweg.transfer import wkb
from thalweg.transfer.product import Products
from thalweg.transfer.rendering import convert, converted
from thalweg.transfer.shapes import Areas, Records
from thalweg.transfer.tables import Columns, Table


@dataclass(frozen=True)
class _Target:
    cells: Any
    layout: Layout
    #: What stands for NULL if it holds integers.
    null: Any
    #: Where to mark NULL as well.
    mask: Array | None = None

    def write(self, window: tuple[slice, slice], part: Array) -> None:
        with access(self.cells):
            self.cells[self.layout.key(*window)] = self.layout.from_grid(part)
        unmap(self.cells)

    def chunks(self) -> Tiling | None:
        """The pieces that it rewrites whole, if it is chunked, by its own y and x."""
        sizes = getattr(self.cells, "shards", None) or getattr(self.cells, "chunks", None)
        if not sizes:
            return None
        return Tiling(
            *self.layout.grid, sizes[self.layout.row_axis], sizes[self.layout.col_axis]
        )


class _Masked(np.ma.MaskedArray):
    """A masked surface, in which comparing with the value for NULL still finds NULL."""

    def __eq__(self, other: object) -> Any:
        return self.data == other

    def __ne__(self, other: object) -> Any:
        return self.data != other


def _write_tile(
    tiling: Tiling,
    products: Products,
    direct: dict[str, _Target],
    staged: dict[str, Layer],
    tile: int,
) -> None:
    window = tiling.window(tile)
    inside = tiling.inside(tile)
    for name, block in products.render(tiling, tile).items():
        if name in staged:
            layer = staged[name]
            layer.put(tile, convert(block, layer.dtype, layer.blank))
            continue
        target = direct[name]
        target.write(window, convert(block[inside], np.dtype(target.cells.dtype), target.null))
        if target.mask is not None:
            target.mask[target.layout.key(*window)] = target.layout.from_grid(
                np.isnan(block[inside])
            )


def _pasting(
    tiling: Tiling, products: Products, targets: dict[str, _Target]
) -> Task[None] | None:
    """A task in place of `_write_tile`, if no map needs Python and all arrays are plain."""
    tasks = []
    for name, target in targets.items():
        values = products.blocks[name]
        dtype = products.dtypes[name]
        is_simple = is_plain(target.cells, target.layout) and target.mask is None
        if not (is_simple and target.cells.dtype == dtype and natively(values)):
            return None
        tasks.append(pasting(converted(tiling, values, dtype, target.null), target.cells))
    return in_one_pass(tasks)


def _write_chunks(chunks: Tiling, pairs: Sequence[tuple[Layer, _Target]], number: int) -> None:
    """Write a chunk of some maps from all its tiles; two writers would undo each other."""
    for layer, target in pairs:
        window = target.layout.mirrored(*chunks.window(number))
        target.write(window, read_window(layer, *window))


class Arrays:
    """Keeps what is written in `results`, laid out as the first of `sources` is."""

    def __init__(
        self, sources: Sequence[ArraySource], out: Mapping[str, Any], nodata: Any, frame: Frame
    ) -> None:
        self.results: dict[str, Any] = {}
        self._main = sources[0]
        self._out = out
        self._frame = frame
        self._has_nodata = nodata is not None and any(
            v == nodata for v in self._main.decoder.nulls
        )
        others = {source.name: source.array for source in sources}
        for name, target in out.items():
            label = f"out[{name!r}]"
            shape = self._main.layout.flat_shape
            fits = tuple(getattr(target, "shape", ())) in (shape, self._main.layout.shape)
            require(fits, f"{label} must be an array of shape {shape}")
            self._layout(name, target).check_matches(label, self._main.layout, self._main.name)
            require(
                not hasattr(target, "dask") and not getattr(target, "chunksizes", None),
                f"{label} is a Dask array, which has no cells to write; give a Zarr array",
            )
            for other, array in others.items():
                require(not overlap(target, array), f"{label} would overwrite {other}")
            cells = self._cells(target)
            writable = cells.flags.writeable if isinstance(cells, np.ndarray) else True
            require(
                writable and not getattr(cells, "read_only", False), f"{label} is read-only"
            )
            variable = describe(target)
            applied = variable.applied if library_of(target) == "netCDF4" else {}
            is_unpacked = packing(variable.attrs) == packing(applied) == (1, 0)
            require(is_unpacked, f"{label} has a scale or an offset")
            others[label] = target

    def _layout(self, name: str, target: Any) -> Layout:
        return Layout.of(describe(target), f"out[{name!r}]", self._main.layout)

    @staticmethod
    def _cells(target: Any) -> Any:
        return target.load().data if hasattr(target, "coords") else target

    def _target(self, name: str, dtype: np.dtype[Any], surface: bool) -> _Target:
        array = (
            self._out[name]
            if name in self._out
            else np.empty(self._main.layout.flat_shape, dtype)
        )
        require(np.can_cast(dtype, array.dtype), f"out[{name!r}] cannot hold {dtype} values")
        self.results[name], held = array, np.dtype(array.dtype)
        nulls = [np.iinfo(held).min if held.kind in "iu" else 0]
        if surface and not self._main.decoder.is_packed:
            nulls[:0] = self._main.decoder.nulls
        # Any integer could be a height, so only a mask or the user's own value is safe.
        masked = surface and held.kind != "f" and not self._has_nodata
        owned = name not in self._out or isinstance(array, np.ma.MaskedArray)
        mask = np.zeros(array.shape, bool) if masked and owned else None
        return _Target(self._cells(array), self._layout(name, array).bare(), nulls[0], mask)

    def write_rasters(self, work: Work, products: Products) -> None:
        """Render into the arrays of `out`, or new ones."""
        targets = {
            name: self._target(name, dtype, products.styles[name].surface)
            for name, dtype in products.dtypes.items()
        }
        chunked = {name: chunks for name, t in targets.items() if (chunks := t.chunks())}
        staged = {
            name: work.layer(targets[name].cells.dtype, targets[name].null) for name in chunked
        }
        direct = {name: target for name, target in targets.items() if name not in staged}
        # Maps that are cut alike, and can be written from the same places, share a pass.
        alike: dict[tuple[Tiling, bool], list[tuple[Layer, _Target]]] = {}
        for name, chunks in chunked.items():
            pair = staged[name], targets[name]
            alike.setdefault((chunks, is_handle(targets[name].cells)), []).append(pair)
        with work.phase("write", "Writing..."):
            if not work.is_cluster and (task := _pasting(work.tiling, products, targets)):
                work.each_tile(task)
            else:
                maps = products.maps()
                write = functools.partial(_write_tile, work.tiling, maps, direct, staged)
                list((work.map_here if direct else work.gather)(write, work.tiling.tiles))
            for (chunks, is_portable), pairs in alike.items():
                run = work.gather if is_portable else work.map_here
                list(run(functools.partial(_write_chunks, chunks, pairs), chunks.tiles))
        for name, target in targets.items():
            if target.mask is not None and name in self._out:
                self.results[name].mask = target.mask
            elif target.mask is not None and target.mask.any():
                self.results[name] = _Masked(target.cells, target.mask, fill_value=target.null)

    def write_records(self, work: Work, name: str, records: Records) -> None:
        """See `as_columns`."""
        self.results[name] = as_columns(work, records, self._frame)


def as_columns(work: Work, records: Records, frame: Frame) -> Columns:
    """A table as a dict of columns; shapes add "geometry", which holds WKB."""
    if isinstance(records, Table):
        return records.whole()
    shapes = records.shapes(work) if isinstance(records, Areas) else records
    with work.phase("vector", f"Drawing {shapes.kind}..."):
        chunks = [wkb.encode(shapes.kind, parts, frame) for parts in shapes.parts()]
    geometry = np.concatenate([np.empty(0, object), *chunks])
    return shapes.table.whole() | {"geometry": geometry}
