"""Any `Values` as `Typed` ones, so that a kernel can take them."""

import ctypes
import functools
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from thalweg.grid.geometry import Geometry, Rows, measure
from thalweg.grid.tiling import Tiling
from thalweg.native.arrays import set_all
from thalweg.native.callees import hook
from thalweg.native.kernel import address_of, inline, kernel
from thalweg.native.primitives import view
from thalweg.native.types import F64, Array, Real, State
from thalweg.store.layer import AsBytes, Layer, Values, as_is
from thalweg.store.tasks import Computed, Typed, within
from thalweg.store.tile import Recipe, Tile, values_of

#: The types of `Typed` values as arguments of kernels; see `tile.values_of`.
U8Values = Annotated[Typed, ("u1",), as_is]
U16Values = Annotated[Typed, ("u2",), as_is]
I32Values = Annotated[Typed, ("i4",), as_is]
I64Values = Annotated[Typed, ("i8",), as_is]
F64Values = Annotated[Typed, ("f8",), as_is]
RealValues = Annotated[Typed, ("f4", "f8"), as_is]
AnyValues = Annotated[Typed, ("u1",), AsBytes]
#: The types that a kernel can widen to floats.
NARROW = tuple(map(np.dtype, ("u1", "i2", "u2", "i4", "f4")))


class _Stored(Typed):
    """A layer's `get`."""

    def __init__(self, layer: Layer) -> None:
        self.layer = layer
        self.tiling = layer.tiling
        self.dtype = layer.dtype
        self.shape = layer.tiling.block_shape
        self.null_without(layer if layer.blank != layer.blank else None)

    def _make_recipe(self) -> Recipe:
        return self._sized(Recipe(layer=self.layer.address))

    def _plain_block(self, tile: Any) -> Array:
        return self.layer.get(tile.number)


def _write_block(values: Values, dtype: Any, shape: Any, tile: int, out: int) -> None:
    state: Any = State.at[tile]
    with within(state, number := state.number):
        block = np.ascontiguousarray(values(number), dtype).reshape(shape)
    ctypes.memmove(out, address_of(block), block.nbytes)


class _Called(Typed):
    """A Python function, for which a kernel's thread takes the GIL."""

    def __init__(
        self, tiling: Tiling, values: Values, dtype: Any, shape: tuple[int, ...]
    ) -> None:
        self.tiling = tiling
        self._values = values
        self.dtype = np.dtype(dtype)
        self.shape = shape

    def _make_recipe(self) -> Recipe:
        callee = hook(functools.partial(_write_block, self._values, self.dtype, self.shape))
        recipe = Recipe(entry=callee.entry, arguments=callee.arguments)
        recipe.held["callee"] = callee
        return self._sized(recipe)

    def _plain_block(self, tile: Any) -> Array:
        with within(tile, tile.number):
            return np.asarray(self._values(tile.number), self.dtype).reshape(self.shape)


class _Fixed(Typed):
    """One array for all tiles."""

    def __init__(self, tiling: Tiling, array: Array) -> None:
        self.tiling = tiling
        self._array = np.ascontiguousarray(array)
        self.dtype = array.dtype
        self.shape = array.shape

    def _make_recipe(self) -> Recipe:
        return self._sized(Recipe(fixed=address_of(self._array)))

    def _plain_block(self, tile: Any) -> Array:
        return self._array


@kernel
def _set_words(tile: Tile, out: F64, value: float) -> None:
    """See `constant`."""
    set_all(out, tile.dims.size, value)


def constant(tiling: Tiling, value: float) -> Typed:
    """A map of one 64-bit float."""
    return Computed(tiling, np.float64, _set_words, value)


@inline
def _cast(values: Array, size: int, out: Real) -> None:
    for cell in range(size):
        out[cell] = values[cell]


@kernel
def _as_floats(tile: Tile, out: Real, values: AnyValues, kind: int) -> None:
    """Convert values of one of the `NARROW` types, by its place there."""
    cells = values_of(tile, values)
    size = tile.dims.size
    if kind == 0:
        _cast(cells, size, out)
    elif kind == 1:
        _cast(view(cells, np.int16), size, out)
    elif kind == 2:
        _cast(view(cells, np.uint16), size, out)
    elif kind == 3:
        _cast(view(cells, np.int32), size, out)
    else:
        _cast(view(cells, np.float32), size, out)


def natively(values: Values) -> Typed | None:
    """Values in a form that needs no Python, if they have one; an object may offer `typed`."""
    if getattr(values, "__func__", None) is Layer.get:
        return _Stored(values.__self__)  # type: ignore[attr-defined]
    return values if isinstance(values, Typed) else getattr(values, "typed", None)


def typed(tiling: Tiling, values: Values, dtype: Any = None) -> Typed:
    """Some values as `dtype`; by default as their own type, which the first tile may tell."""
    native = natively(values)
    if native is not None and (dtype is None or native.dtype == dtype):
        return native
    is_narrow = native is not None and native.kind in NARROW and np.can_cast(native.kind, dtype)
    if native is not None and is_narrow and np.dtype(dtype).kind == "f":
        return Computed(tiling, dtype, _as_floats, native, NARROW.index(native.kind))
    return _Called(
        tiling, values, values(0).dtype if dtype is None else dtype, tiling.block_shape
    )


def _of_blocks(function: Callable[[Array], Array], values: Values, tile: int) -> Array:
    return function(values(tile))


def mapped(function: Callable[[Array], Array], values: Values) -> Values:
    """One of NumPy's functions of each block of some values."""
    return functools.partial(_of_blocks, function, values)


def real(tiling: Tiling, values: Values) -> Typed:
    """Some values as floats, of 32 bits if that is what they are."""
    native = natively(values)
    return native if native and native.dtype.kind == "f" else typed(tiling, values, np.float64)


def maybe(tiling: Tiling, values: Values | None, dtype: Any) -> Any:
    """Like `typed`, or None for None."""
    return None if values is None else typed(tiling, values, dtype)


def marks(tiling: Tiling, values: Values | None) -> Any:
    """Like `maybe`, as bytes that are 0 just where the values are."""
    native = values and natively(values)
    return native if native and native.kind == np.uint8 else maybe(tiling, values, np.bool_)


def _of_band(
    tiling: Tiling, geometry: Geometry, derive: Callable[[Rows], Array], tile: int
) -> Array:
    return derive(measure(geometry, tiling.origin(tile)[0], tiling.height))


def per_tile(tiling: Tiling, of_tile: Values, varies: bool) -> Typed:
    """For each tile an array, all of one shape; unless it `varies`, that of the first."""
    first = of_tile(0)
    return (
        _Called(tiling, of_tile, first.dtype, first.shape) if varies else _Fixed(tiling, first)
    )


def by_row(tiling: Tiling, geometry: Geometry, derive: Callable[[Rows], Array]) -> Typed:
    """For each tile, an array that is derived from the measures of its rows."""
    of_tile = functools.partial(_of_band, tiling, geometry, derive)
    return per_tile(tiling, of_tile, geometry.north is not None)
