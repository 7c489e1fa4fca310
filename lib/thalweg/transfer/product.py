"""What a job produces: maps a tile at a time, and tables and shapes."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from thalweg.grid.d8 import OUT
from thalweg.grid.formats import NULL_INT, encoder
from thalweg.native.kernel import kernel
from thalweg.native.primitives import pick
from thalweg.native.types import I32, U8, Array
from thalweg.route.slopes import Directions
from thalweg.transfer.shapes import Records as Records
from thalweg.transfer.style import Style

#: From a tile to blocks by name. NULL is NaN or, in integers, `NULL_INT`.
Render = Callable[[int], dict[str, Array]]


@dataclass
class Products:
    """The types of the maps wanted, and the last step of computing them.

    Each tile is rendered once, as it is written, so no output is stored whole.
    """

    wanted: frozenset[str]
    styles: dict[str, Style]
    dtypes: dict[str, np.dtype[Any]] = field(default_factory=dict)
    renders: list[Render] = field(default_factory=list)
    records: dict[str, Records] = field(default_factory=dict)
    #: Functions that are shown each tile's blocks, wherever it is rendered.
    watchers: list[Callable[[int, dict[str, Array]], None]] = field(default_factory=list)

    def wants(self, *names: str) -> bool:
        """Whether any of these maps is wanted."""
        return not self.wanted.isdisjoint(names)

    def add(self, name: str, dtype: Any, block: Callable[[int], Array]) -> None:
        """Offer one map."""
        self.add_together({name: dtype}, lambda tile: {name: block(tile)})

    def add_together(self, dtypes: dict[str, Any], render: Render) -> None:
        """Offer maps that share their last step."""
        if self.wants(*dtypes):
            self.dtypes |= {n: np.dtype(d) for n, d in dtypes.items() if n in self.wanted}
            self.renders.append(render)

    def add_records(self, name: str, records: Records) -> None:
        """Offer a table or shapes."""
        if self.wants(name):
            self.records[name] = records

    def include(self, other: "Products", names: Mapping[str, str]) -> None:
        """Offer another job's products, under other names."""
        dtypes = {names[name]: dtype for name, dtype in other.dtypes.items()}
        self.add_together(dtypes, functools.partial(_renamed, other.maps(), names))
        for name, records in other.records.items():
            self.add_records(names[name], records)

    def maps(self) -> "Products":
        """The same without the records, which cannot go to another process."""
        return replace(self, records={})

    def render(self, tile: int) -> dict[str, Array]:
        """The blocks of all wanted maps."""
        parts = [render(tile) for render in self.renders]
        blocks = {n: b for found in parts for n, b in found.items() if n in self.wanted}
        for watch in self.watchers:
            watch(tile, blocks)
        return blocks


def _renamed(products: Products, names: Mapping[str, str], tile: int) -> dict[str, Array]:
    return {names[name]: block for name, block in products.render(tile).items()}


def convert(block: Array, dtype: np.dtype[Any], null: Any) -> Array:
    """A block in another type, with `null` for NULL unless that type is a float."""
    if dtype.kind == "f" and block.dtype.kind == "f":
        return block.astype(dtype, copy=False)
    if block.dtype.kind == "i" and dtype == np.int32 and null == NULL_INT:
        return block.astype(dtype, copy=False)
    if block.dtype == np.int32 and dtype == np.int16 and null == np.iinfo(dtype).min:
        return np.maximum(block, null).astype(dtype)
    if block.dtype == np.int32 and dtype.itemsize == 1 and dtype.kind in "bu" and not null:
        return np.maximum(block, 0).astype(dtype)
    missing = np.isnan(block) if block.dtype.kind == "f" else block == NULL_INT
    with np.errstate(invalid="ignore"):
        result = block.astype(dtype)
    if missing.any():
        result[missing] = np.nan if dtype.kind == "f" else null
    return result


@kernel
def _encode(codes: U8, masks: U8, size: int, multiple: int, table: I32, out: I32) -> None:
    """Look each code up or, for `multiple` directions inside the data, take its mask."""
    for cell in range(size):
        spreads = (codes[cell] < OUT) & (multiple != 0)
        out[cell] = pick(spreads, np.int32(masks[cell]), table[codes[cell]])


def direction_block(found: Directions, name: str, multiple: bool, tile: int) -> Array:
    """A tile's directions in a format; `multiple` ones are sums of `power2` values."""
    codes = found.codes.get(tile)
    masks = found.masks.get(tile) if multiple and found.masks else codes
    block = np.empty(codes.shape, np.int32)
    _encode(codes, masks, codes.size, multiple, encoder(name), block)
    return block


@kernel
def _null_for_zero(numbers: I32, size: int, out: I32) -> None:
    """See `labelled`."""
    for cell in range(size):
        out[cell] = pick(numbers[cell] == 0, np.int32(NULL_INT), numbers[cell])


def labelled(numbers: Callable[[int], Array], tile: int) -> Array:
    """A tile's numbers, with NULL for 0."""
    block = numbers(tile)
    _null_for_zero.brief(block, block.size, out := np.empty_like(block))
    return out


def marked(marks: Callable[[int], Array], tile: int) -> Array:
    """A tile's marks as 1, and NULL elsewhere."""
    return _one_or_null(marks(tile))


def _one_or_null(marks: Array) -> Array:
    _null_for_zero.brief(block := marks.astype(np.int32), block.size, block)
    return block


def stream_block(flows: Array, threshold: float) -> Array:
    """1 where the flow is above `threshold`, and NULL elsewhere."""
    return _one_or_null(flows > threshold)
