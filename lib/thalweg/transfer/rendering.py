"""The last steps that many outputs share: NULL, formats and types."""

import functools
from typing import Any

import numpy as np

from thalweg.grid.d8 import OUT
from thalweg.grid.formats import NULL_INT, encoder
from thalweg.grid.tiling import Tiling
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import exists, pick, view
from thalweg.native.types import I32, U8, Array, Real
from thalweg.route.slopes import Directions
from thalweg.store.layer import U8Layer, Values
from thalweg.store.tasks import Computed, Typed
from thalweg.store.tile import Tile, block, values_of
from thalweg.store.values import (
    F64Values,
    I32Values,
    RealValues,
    U8Values,
    constant,
    marks,
    natively,
    typed,
)


def convert(cells: Array, dtype: np.dtype[Any], null: Any) -> Array:
    """Cells in another type, with `null` for NULL unless that type is a float."""
    if dtype.kind == "f" and cells.dtype.kind == "f":
        return cells.astype(dtype, copy=False)
    if cells.dtype.kind == "i" and dtype == np.int32 and null == NULL_INT:
        return cells.astype(dtype, copy=False)
    missing = np.isnan(cells) if cells.dtype.kind == "f" else cells == NULL_INT
    with np.errstate(invalid="ignore"):
        result = cells.astype(dtype)
    if missing.any():
        result[missing] = np.nan if dtype.kind == "f" else null or 0
    return result


@inline
def _narrow(cells: I32, size: int, null: int, out: Array) -> None:
    for cell in range(size):
        out[cell] = pick(cells[cell] == NULL_INT, np.int32(null), cells[cell])


@kernel
def _narrowed(tile: Tile, out: U8, values: I32Values, item: int, null: int) -> None:
    """`convert`, to integers of one or two bytes."""
    cells = values_of(tile, values)
    size = tile.dims.size
    if item == 1:
        _narrow(cells, size, null, out)
    else:
        _narrow(cells, size, null, view(out, np.uint16))


@kernel
def _as_whole(tile: Tile, out: I32, values: RealValues, null: int) -> None:
    """`convert`, from floats to 32-bit integers."""
    cells = values_of(tile, values)
    for cell in range(tile.dims.size):
        is_known = cells[cell] == cells[cell]
        whole = np.int32(pick(is_known, cells[cell], np.float32(0)))
        out[cell] = pick(is_known, whole, np.int32(null))


def _converted(values: Values, dtype: np.dtype[Any], null: Any, tile: int) -> Array:
    return convert(values(tile), dtype, null)


def _in_type(tiling: Tiling, values: Values, dtype: np.dtype[Any], null: Any) -> Typed:
    if (native := natively(values)) is not None:
        if native.dtype == dtype and (dtype.kind == "f" or null == NULL_INT):
            return native
        if native.dtype.kind == "f" and dtype.kind in "iu" and np.can_cast(dtype, np.int32):
            native = Computed(tiling, np.int32, _as_whole, native, int(null or 0))
            if dtype == np.int32:
                return native
        if native.dtype == np.int32 and dtype.kind in "iub" and dtype.itemsize < 4:
            return Computed(tiling, dtype, _narrowed, native, dtype.itemsize, int(null or 0))
    return typed(tiling, functools.partial(_converted, values, dtype, null), dtype)


def converted(tiling: Tiling, values: Values, dtype: np.dtype[Any], null: Any) -> Typed:
    """`convert` for a map, without Python in the common cases."""
    native = natively(values)
    return _in_type(tiling, values, dtype, null).null_without(
        native.support if native else None
    )


@kernel
def _encode(tile: Tile, out: I32, layer: U8Layer, multiple: U8Layer | None, table: I32) -> None:
    """Look each code up or, for `multiple` directions inside the data, take its mask."""
    codes = block(tile, layer, False)
    for cell in range(tile.dims.size):
        out[cell] = table[codes[cell]]
    if exists(multiple):
        masks = block(tile, multiple, False)
        for cell in range(tile.dims.size):
            out[cell] = pick(codes[cell] < OUT, np.int32(masks[cell]), out[cell])


def encoded(directions: Directions, name: str, multiple: bool = False) -> Typed:
    """Directions in a format; `multiple` ones are sums of `power2` values."""
    masks = directions.masks if multiple else None
    values = Computed(
        directions.codes.tiling, np.int32, _encode, directions.codes, masks, encoder(name)
    )
    return values.null_without(directions.codes)


@kernel
def _null_for_zero(tile: Tile, out: I32, numbers: I32Values) -> None:
    """See `labelled`."""
    given = values_of(tile, numbers)
    for cell in range(tile.dims.size):
        out[cell] = pick(given[cell] == 0, np.int32(NULL_INT), given[cell])


def labelled(tiling: Tiling, numbers: Values) -> Typed:
    """Some numbers, with NULL for 0."""
    return Computed(tiling, np.int32, _null_for_zero, typed(tiling, numbers, np.int32))


@kernel
def _one_or_null(tile: Tile, out: I32, marked: U8Values) -> None:
    """See `ones`."""
    given = values_of(tile, marked)
    for cell in range(tile.dims.size):
        out[cell] = pick(given[cell] == 0, np.int32(NULL_INT), np.int32(1))


def ones(tiling: Tiling, marked: Values) -> Typed:
    """Marks as 1, and NULL elsewhere."""
    return Computed(tiling, np.int32, _one_or_null, marks(tiling, marked))


@kernel
def _above(tile: Tile, out: U8, flows: F64Values, threshold: float) -> None:
    """See `above`."""
    given = values_of(tile, flows)
    for cell in range(tile.dims.size):
        out[cell] = given[cell] > threshold


def above(tiling: Tiling, flows: Values, threshold: float) -> Typed:
    """Marks where the flow is above a threshold."""
    return Computed(tiling, np.bool_, _above, typed(tiling, flows, np.float64), threshold)


@kernel
def _subtract(
    tile: Tile, out: Real, values: RealValues, less: RealValues, zones: I32Values | None
) -> None:
    """See `difference`."""
    first, second = values_of(tile, values), values_of(tile, less)
    for cell in range(tile.dims.size):
        out[cell] = first[cell] - second[cell]
    if exists(zones):
        numbers = values_of(tile, zones)
        for cell in range(tile.dims.size):
            out[cell] = pick(numbers[cell] == 0, np.float32(np.nan), out[cell])


def difference(
    tiling: Tiling, values: Values, less: Values, zones: Typed | None = None
) -> Typed:
    """One map of floats less another of its type; NULL where any `zones` are 0."""
    first = typed(tiling, values)
    return Computed(
        tiling, first.dtype, _subtract, first, typed(tiling, less, first.dtype), zones
    )


def in_zones(tiling: Tiling, values: Values, zones: Typed) -> Typed:
    """Some 64-bit floats, with NULL where the `zones` are 0."""
    return difference(tiling, values, constant(tiling, 0), zones)
