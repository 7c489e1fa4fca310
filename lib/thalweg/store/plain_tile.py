"""The functions of `tile` in plain Python, for kernels that are checked."""

from typing import Any

import numpy as np

from thalweg.errors import cycle_at
from thalweg.native.checked import Fields, Pointer


def _pointer(array: Any, handle: Any) -> Any:
    return None if array is None else Pointer.to(array.view(handle.kind))


def _cells(tile: Any, layer: Any, cells: Any) -> Any:
    return cells.array().view(layer.dtype)[: tile.dims.size].reshape(layer.tiling.block_shape)


def move_to(tile: Any, number: int) -> None:
    tile = tile._state
    tiling = tile.tiling
    tile.number = number
    tile.row, tile.col = tiling.origin(number)
    tile.rows = min(tiling.height, tiling.rows - tile.row)
    tile.cols = min(tiling.width, tiling.cols - tile.col)
    tile.computed.clear()


def position_of(tile: Any, cell: int) -> int:
    return tile._state.tiling.position(tile.number, cell)


def report_cycle(tile: Any, cell: int) -> None:
    raise cycle_at(*tile._state.tiling.locate(tile.number, cell))


def new_array(tile: Any, count: int, kind: Any) -> Any:
    """Its bytes are neither 0 nor all set, so that reading one too early shows."""
    dtype = getattr(kind, "kind", None) or kind.dtype
    return Pointer.to(np.full(count * dtype.itemsize, 0xA5, np.uint8).view(dtype))


def new_block(tile: Any, kind: Any) -> Any:
    return new_array(tile, tile.dims.size, kind)


def new_state(tile: Any, like: Any) -> Any:
    kind = like if isinstance(like, type) else type(like._state)
    tile._state.states.append(state := kind())
    return Fields(state)


def length(array: Any) -> int:
    return len(array.array())


def find(tile: Any, notes: Any, number: int, last: bool) -> Any:
    return None if notes is None else _pointer(notes.find(number, last), notes)


def find_in_passing(tile: Any, notes: Any) -> Any:
    return find(tile, notes, tile.number, False)


def let_go(tile: Any, array: Any) -> None:
    pass


def keep(tile: Any, notes: Any, number: int, array: Any, count: int) -> None:
    notes.store.put((notes.name, number), array.narrowed(count).array().view(notes.dtype))


put_aside = keep


def blank_block(tile: Any, layer: Any) -> Any:
    return _pointer(layer.full(), layer)


def block(tile: Any, layer: Any, last: bool) -> Any:
    return _pointer(layer.get(tile.number, last), layer)


def fill_halo(tile: Any, layer: Any, cells: Any) -> Any:
    layer.fill_halo(tile.number, _cells(tile, layer, cells))
    return cells


fill_from_rims = fill_halo


def padded(tile: Any, layer: Any, last: bool) -> Any:
    return _pointer(layer.padded(tile.number, last), layer)


def keep_rim(tile: Any, layer: Any, cells: Any) -> None:
    if layer.rims is not None:
        layer.rims.put_rim(tile.number, _cells(tile, layer, cells))


def keep_block(tile: Any, layer: Any, cells: Any) -> None:
    layer.put(tile.number, _cells(tile, layer, cells))


hand_over = keep_block


def has_block(tile: Any, layer: Any) -> bool:
    return layer.find(tile.number) is not None


def values_of(tile: Any, values: Any) -> Any:
    return _pointer(values.plainly(tile._state), values)


def write_values(tile: Any, values: Any, out: Any) -> Any:
    source = values_of(tile, values).array().view(np.uint8)
    out.array().view(np.uint8)[: source.size] = source
    return out
