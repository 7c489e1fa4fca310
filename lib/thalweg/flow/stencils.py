"""`thalweg.stencil`: a user's function of each cell's neighbours."""

import functools
import inspect
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from thalweg.flow.expressions import Leaf, Node, as_floats, as_leaf
from thalweg.flow.raster import Raster, as_number, node_of
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.store.tasks import Typed
from thalweg.store.values import typed

#: What numba takes once it has compiled a function, and the runs that have made room for it.
_COMPILER_BYTES = 150_000_000
_with_room: weakref.WeakSet[Work] = weakref.WeakSet()


def _in_region(values: Typed, tile: int) -> Array:
    block = np.full(values.shape, np.nan, values.dtype)
    inside = values.tiling.inside(tile)
    block[inside] = values(tile)[inside]
    return block


def _with_halo(work: Work, node: Node) -> Layer:
    """A map as floats in a layer with halos. Unless it is in one, this takes a pass."""
    values = as_leaf(as_floats(node)).values
    layer = getattr(values, "layer", None)
    if isinstance(layer, Layer) and layer is values.support:
        return layer
    return work.keep(functools.partial(_in_region, values), values.dtype, np.nan, halo=True)


def stencil(function: Callable[..., Any]) -> Callable[..., Raster]:
    """Make a function of a cell's 3 x 3 neighbours a function of rasters.

    numba compiles it, so it may use arithmetic, loops, `math` and NumPy's scalar functions::

        @thalweg.stencil
        def rise_to_east(z, width):
            return (z[0, 1] - z[0, -1]) / (2 * width)

        rise = rise_to_east(flow.elevation, 30)

    Parameters
    ----------
    function
        It gets each raster or array as a neighbourhood, and each number as it is.
        ``z[0, 0]`` is the cell, ``z[-1, 0]`` its neighbour to the north and ``z[0, 1]`` that to
        the east. Any index but -1, 0 and 1 raises `IndexError`. Values are floats, with NaN for
        NULL and beyond the region. It returns a number, or true or false.
    """
    signature = inspect.signature(function)
    compiled: list[Any] = []

    @functools.wraps(function)
    def on_rasters(*by_place: Any, **by_name: Any) -> Raster:
        bound = signature.bind(*by_place, **by_name)
        bound.apply_defaults()
        sessions = [one._session for one in bound.args if isinstance(one, Raster)]
        if not sessions or bound.kwargs:
            raise TypeError(
                f"{function.__name__} needs a Raster among its arguments, and can have no "
                "keyword-only ones; flow.read(array) makes a Raster"
            )
        session = sessions[0]
        with session.running() as work:
            if work not in _with_room:
                _with_room.add(work)
                work.set_aside(_COMPILER_BYTES)
            with work.store.lend(0):  # The cache shrinks before numba is loaded.
                from thalweg.flow import neighbourhoods
            arguments = [
                number
                if (number := as_number(one)) is not None
                else _with_halo(
                    work, node_of(session, one, f"An argument of {function.__name__}")
                )
                for one in bound.args
            ]
            compiled[:] = compiled or [neighbourhoods.compiled(function)]
            blocks = functools.partial(neighbourhoods.sweep, compiled[0], arguments)
            dtype = neighbourhoods.result_type(compiled[0], arguments)
            work.call(blocks, dtype, 0)  # Most wrong indices show at once.
            values = typed(work.tiling, functools.partial(blocks, dtype), dtype)
            return Raster(session, Leaf(values, cost=1))

    return on_rasters
