"""`thalweg.Raster`: a map that is computed when it is asked for."""

import contextlib
import functools
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from thalweg.api.pasting import cutting, is_plain
from thalweg.flow import cells, exports
from thalweg.flow.expressions import (
    BOOL,
    FLOAT32,
    FLOAT64,
    WHOLE,
    Leaf,
    Node,
    apply,
    as_floats,
    as_leaf,
    as_type,
    stored,
)
from thalweg.flow.session import Session, open_input
from thalweg.flow.site import Openable, Opened, Reading
from thalweg.grid.formats import NULL_INT
from thalweg.grid.units import Unit, unit_named
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.tasks import Typed
from thalweg.store.values import constant, typed
from thalweg.transfer.product import Products
from thalweg.transfer.rendering import converted
from thalweg.transfer.source import Reader, load_elevation, load_marks
from thalweg.transfer.style import HEIGHTS, Style

_PLAIN = Style("", "", "wetness")
#: An expression of more maps is computed at once. Otherwise a sum over a year's days would
#: keep all of them on disk, each with its open files.
_MOST_LEAVES = 16
_REDUCTIONS = {"sum": "sum", "min": "min", "amin": "min", "max": "max", "amax": "max"}


def _read_tile(values: Typed, tile: int) -> tuple[Array, None]:
    return values.alone(tile)[values.tiling.inside(tile)], None


@dataclass
class _RasterSource:
    """A raster as a `Source`, for its own flow or for another."""

    name: str
    session: Session
    values: Typed
    dtype: np.dtype[Any]
    format: str | None
    height_units: tuple[Unit, ...]
    portable = False

    @contextlib.contextmanager
    def reading(self, work: Work) -> Iterator[Reader]:
        with self.session.running(), work.halting():
            yield functools.partial(_read_tile, self.values)


class Raster(NDArrayOperatorsMixin, Openable):
    """A map of any size on the grid of a `Flow`, which makes it. It never changes.

    Operators, NumPy's ufuncs and `np.where` give new rasters, and compute nothing. The cells
    of a whole expression are computed in one pass, when they are saved, indexed, summed or
    made an array. A number or an array may stand for any operand.

    NULL is NaN in floats, the least value in whole numbers, and false in a condition.
    Arithmetic on NULL gives NULL, and a comparison with it is false; `np.isnan` finds it.
    """

    ndim = 2
    # These make masked arrays and pandas's leave an operation to us.
    __array_priority__ = __pandas_priority__ = 5000

    def __init__(
        self, session: Session, node: Node, style: Style = _PLAIN, dtype: Any = None
    ) -> None:
        if not isinstance(session, Session):
            raise TypeError("A Raster is made by a Flow, as in flow.read(array)")
        self._session = session
        self._node = node
        self._style = style
        self._dtype = np.dtype(dtype or node.dtype)

    @property
    def shape(self) -> tuple[int, ...]:
        """The rows and columns, in the order of the flow's source."""
        return self._session.site.layout.flat_shape

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of its cells."""
        return self._dtype

    def __repr__(self) -> str:
        title = f" {self._style.title!r}" * bool(self._style.title)
        state = "" if self._session.is_open else ", closed"
        return (
            f"<thalweg.Raster{title}: {self.shape[0]} x {self.shape[1]}, {self.dtype}{state}>"
        )

    def __bool__(self) -> NoReturn:
        raise TypeError("A Raster has no single truth; use & | ~ for and, or, not; or .max()")

    def __iter__(self) -> NoReturn:
        raise TypeError("A Raster cannot be iterated over; index it, or use np.asarray(raster)")

    def _derived(self, function: Any, operands: tuple[Any, ...]) -> "Raster":
        self._session.check_open()
        nodes = [
            number
            if (number := as_number(one)) is not None
            else node_of(self._session, one, "An operand")
            for one in operands
        ]
        node = apply(function, *nodes)
        if len(node.leaves) <= _MOST_LEAVES:
            return Raster(self._session, node)
        with self._session.running() as work:
            return Raster(self._session, stored(work, node))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **more: Any) -> Any:
        if "out" in more:
            raise TypeError(
                "A Raster writes into no array; use a = a + raster, not a += raster"
            )
        if method != "__call__" or more or ufunc.nout != 1 or ufunc.signature:
            raise TypeError(
                f"A Raster takes only plain calls of ufuncs with one result, not this use of "
                f"{ufunc.__name__}; np.asarray(raster) loads it into memory"
            )
        return self._derived(ufunc, operands)

    def __array_function__(self, function: Any, types: Any, given: Any, named: Any) -> Any:
        if function is np.where and len(given) == 3:
            return self._derived(np.where, given)
        if function.__name__ in _REDUCTIONS and len(given) == 1 and not named:
            return getattr(self, _REDUCTIONS[function.__name__])()
        if function in (np.shape, np.ndim):
            return getattr(self, function.__name__)
        raise TypeError(
            f"A Raster does not take this use of np.{function.__name__}; write it with ufuncs "
            "and np.where, or load all cells into memory with np.asarray(raster)"
        )

    def _values(self) -> Typed:
        """Its cells in its `dtype`."""
        values = as_leaf(self._node).values
        if self.dtype.kind != "i":
            return values
        return converted(values.tiling, values, self.dtype, np.iinfo(self.dtype).min)

    def _floats(self) -> Typed:
        """Its cells as floats."""
        return as_leaf(as_floats(self._node)).values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """All cells, in a new array. A whole number's NULL becomes NaN in floats."""
        if copy is False:
            raise ValueError("A Raster has no array until one is made, so it needs a copy")
        wants_floats = dtype is not None and np.dtype(dtype).kind == "f"
        with self._session.running() as work:
            values = self._floats() if wants_floats else self._values()
            array = cells.whole(work, values, self._session.site.layout)
        return array.astype(dtype or self.dtype, copy=False)

    def __getitem__(self, key: Any) -> Any:
        """Some cells, as NumPy would give them. Only their tiles are computed."""
        with self._session.running() as work:
            part = cells.select(work, self._values(), self._session.site.layout, key)
        return part.astype(self.dtype, copy=False)

    def _reduced(self, how: np.ufunc) -> Any:
        with self._session.running() as work:
            number = cells.reduce(work, self._floats(), how)
        if self.dtype.kind == "f" or number != number:
            return number
        return bool(number) if self.dtype == BOOL and how is not np.add else round(number)

    def sum(self) -> Any:
        """The sum of the cells that are not NULL; of a condition, the count of true ones."""
        return self._reduced(np.add)

    def min(self) -> Any:
        """The least value, or NaN if all is NULL."""
        return self._reduced(np.fmin)

    def max(self) -> Any:
        """The greatest value, or NaN if all is NULL."""
        return self._reduced(np.fmax)

    def _offer(self, products: Products, name: str) -> None:
        """Make it one of some products, in which false is NULL."""
        node = self._node
        if self.dtype == BOOL:
            node = as_type(apply(np.where, node, 1.0, np.nan), WHOLE)
        products.add(name, self.dtype, as_leaf(node).values)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a GeoTIFF, without holding the map in memory.

        A file of that name is replaced once the new one is whole, unless the flow has read it.
        A condition is written as 1, and NULL where it is false.
        """
        session = self._session
        products = Products(frozenset(["raster"]), {"raster": self._style})
        with session.running() as work:
            self._offer(products, "raster")
            exports.save(work, session.site, products, os.fspath(path), session.files)

    def to_xarray(self) -> Any:
        """All cells as a DataArray in memory, with coordinates and their system."""
        return exports.to_xarray(np.asarray(self), self._session.site, self._style)

    def _repr_png_(self) -> bytes | None:
        """Its picture in a notebook."""
        if not self._session.is_open:
            return None
        with self._session.running() as work:
            return exports.picture(work, self._floats(), self._style.colours == "random")

    def _open(self, name: str) -> Opened:
        self._session.check_open()
        is_condition = self.dtype == BOOL
        values = self._values() if is_condition else self._floats()
        dtype = BOOL if is_condition else values.dtype
        unit = unit_named(self._style.units)
        units = (unit,) if unit else ()
        source = _RasterSource(name, self._session, values, dtype, self._style.format, units)
        return Opened(self._session.site, source, tuple(self._session.files))


# `a += b` makes `a` a new raster, as it does with a number.
for _name in [
    "add",
    "sub",
    "mul",
    "truediv",
    "floordiv",
    "mod",
    "pow",
    "and",
    "or",
    "xor",
    "lshift",
    "rshift",
]:
    setattr(Raster, f"__i{_name}__", getattr(Raster, f"__{_name}__"))


def as_number(given: Any) -> Any:
    """A single number as one, even if it is in an array of no dimensions; else None."""
    if getattr(given, "ndim", None) == 0 and np.dtype(given.dtype).kind in "biuf":
        return np.nan if np.ma.is_masked(given) else np.asarray(given)[()]
    return given if isinstance(given, int | float) else None


def node_of(session: Session, given: Any, name: str, reading: Reading | None = None) -> Node:
    """What a user gave for a raster, as a node on a session's grid.

    An array or a file is copied into the store now, so that no later change to it matters.
    """
    if isinstance(given, Raster) and given._session is session and reading in (None, Reading()):
        return given._node
    with session.running() as work:
        if (number := as_number(given)) is not None:
            floats = Leaf(constant(work.tiling, float(number)))
            return as_type(floats, BOOL) if isinstance(number, bool | np.bool_) else floats
        source = open_input(given, name, reading, session.site, session.files).source
        if source.dtype == BOOL:
            marks = load_marks(work, source)
            assert marks is not None
            return Leaf(typed(work.tiling, marks.get))
        layer = load_elevation(work, source, narrow=source.dtype != FLOAT64).layer
        floats = Leaf(
            typed(work.tiling, layer.get, FLOAT32 if source.dtype == FLOAT32 else FLOAT64)
        )
        return as_type(floats, given._node.dtype) if isinstance(given, Raster) else floats


def borrowed(session: Session, given: Any, *dtypes: np.dtype[Any]) -> Leaf | None:
    """A plain array of one of some types as a node, with no copy; None for anything else.

    It must be used up before its owner gets control again.
    """
    layout = session.site.layout
    with session.running() as work:
        fits = is_plain(given, layout) and given.shape == layout.grid and given.dtype in dtypes
        return Leaf(cutting(work.tiling, given)) if fits and not work.is_cluster else None


def of_product(session: Session, products: Products, name: str, cost: int) -> Raster:
    """One of a job's maps as a raster."""
    dtype = products.dtypes[name]
    style = products.styles[name]
    with session.running() as work:
        values = converted(
            work.tiling, products.blocks[name], WHOLE if dtype.kind == "i" else dtype, NULL_INT
        )
    return Raster(
        session,
        Leaf(values, cost),
        style._replace(units="") if style.units == HEIGHTS else style,
        dtype,
    )
