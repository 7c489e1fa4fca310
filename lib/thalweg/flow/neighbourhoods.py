"""Running a user's stencil with numba, in this process.

Its arguments are *neighbourhoods*: a pointer to a cell in a block with a halo, and the length
of its rows. Indexing one checks both offsets, which costs nothing if they are constants.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numba.core import cgutils, types
from numba.core.errors import NumbaError
from numba.extending import intrinsic, make_attribute_wrapper, models, overload, register_model

from thalweg.errors import ThalwegError, require
from thalweg.native.types import Array
from thalweg.store.layer import Layer

_OPTIONS = {"nogil": True, "error_model": "numpy", "boundscheck": True}
_BLOCK = types.float64[:, ::1]


class _NeighbourhoodType(types.Type):  # type: ignore[misc]
    pass


_NEIGHBOURHOOD = _NeighbourhoodType("neighbourhood")


@register_model(_NeighbourhoodType)
class _Model(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [("centre", types.CPointer(types.float64)), ("stride", types.intp)]
        super().__init__(manager, kind, members)


make_attribute_wrapper(_NeighbourhoodType, "centre", "_centre")
make_attribute_wrapper(_NeighbourhoodType, "stride", "_stride")


@overload(operator.getitem)
def _neighbour(cells: Any, offsets: Any) -> Any:
    if cells != _NEIGHBOURHOOD:
        return None
    is_pair = isinstance(offsets, types.BaseTuple) and len(offsets) == 2
    if not (is_pair and all(isinstance(one, types.Integer) for one in offsets)):

        def refuse(cells: Any, offsets: Any) -> float:
            if cells._stride:  # The result needs a type.
                raise IndexError("A stencil takes a row and a column, such as z[-1, 0]")
            return 0.0

        return refuse

    def look(cells: Any, offsets: Any) -> float:
        row = np.intp(offsets[0])
        col = np.intp(offsets[1])
        if not (-1 <= row <= 1 and -1 <= col <= 1):
            raise IndexError("A stencil's indices are -1, 0 and 1, with z[0, 0] in the middle")
        return cells._centre[row * cells._stride + col]

    return look


def _seen(kind: Any) -> Any:
    """The type in which a stencil gets an argument."""
    return _NEIGHBOURHOOD if kind == _BLOCK else kind


@intrinsic
def _around(typing: Any, arguments: Any, cell: Any, stride: Any) -> Any:
    """The same arguments, with the neighbourhood of a cell in place of each block."""
    result = types.Tuple([_seen(kind) for kind in arguments])

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, given[0])
        for place, kind in enumerate(arguments):
            if kind == _BLOCK:
                block = context.make_array(kind)(context, builder, parts[place])
                cells = cgutils.create_struct_proxy(_NEIGHBOURHOOD)(context, builder)
                cells.centre = builder.gep(block.data, [given[1]])
                cells.stride = given[2]
                parts[place] = cells._getvalue()
        return context.make_tuple(builder, result, parts)

    return result(arguments, types.intp, types.intp), generate


@numba.njit(nogil=True)
def _sweep(function: Any, arguments: Any, rows: int, cols: int, out: Array) -> None:
    stride = out.shape[1]
    for row in range(1, rows + 1):
        for col in range(1, cols + 1):
            out[row, col] = function(*_around(arguments, row * stride + col, stride))


def compiled(function: Callable[..., Any]) -> Any:
    """The function for `sweep`. It is compiled when its arguments are known."""
    return numba.njit(**_OPTIONS)(getattr(function, "py_func", function))


def result_type(function: Any, arguments: Sequence[Any]) -> np.dtype[Any]:
    """Compile a function for some layers and numbers, and tell what its map holds."""
    kinds = tuple(
        _NEIGHBOURHOOD if isinstance(a, Layer) else numba.typeof(a) for a in arguments
    )
    try:
        function.compile(kinds)
    except NumbaError as error:
        raise ThalwegError(f"numba cannot compile {function.__name__}: {error}") from None
    result = types.unliteral(function.overloads[kinds].signature.return_type)
    require(
        isinstance(result, types.Boolean | types.Integer | types.Float),
        f"{function.__name__} must always return a number, or true or false, not {result}",
    )
    return np.dtype(np.bool_ if isinstance(result, types.Boolean) else np.float64)


def sweep(function: Any, arguments: Sequence[Any], dtype: np.dtype[Any], tile: int) -> Array:
    """A new block of a function of some layers and numbers."""
    tiling = next(one.tiling for one in arguments if isinstance(one, Layer))
    blocks = tuple(
        one.padded(tile).astype(np.float64) if isinstance(one, Layer) else one
        for one in arguments
    )
    rows, cols = (span.stop - 1 for span in tiling.inside(tile))
    out = np.zeros(tiling.block_shape, dtype)
    _sweep(function, blocks, rows, cols, out)
    return out
