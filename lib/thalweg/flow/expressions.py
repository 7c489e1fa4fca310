"""Expressions on maps, which NumPy computes a tile at a time.

An expression is a graph of `Operation`s over `Leaf`s. To be computed it is put in a list, in
which each step comes after its operands. A tile goes through the whole list at once, so an
expression takes one pass, and a part that is used twice is computed once.

A node has one of four types: `BOOL`, `WHOLE`, or a float of 32 or 64 bits. While a tile is
computed, whole numbers are floats with NaN for NULL. So NULL spreads as NumPy spreads NaN, and
nothing wraps round.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from thalweg.errors import require
from thalweg.grid.formats import NULL_INT
from thalweg.grid.tiling import Tiling
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.tasks import Typed
from thalweg.store.values import typed

BOOL, WHOLE, FLOAT32, FLOAT64 = map(np.dtype, (np.bool_, np.int32, np.float32, np.float64))
#: The operations that cost about as much as one question.
_OPERATIONS_IN_A_QUESTION = 16
_LOGICAL = np.logical_and, np.logical_or, np.logical_xor, np.logical_not


@dataclass(frozen=True, eq=False, repr=False)
class Leaf:
    """A map that the engine computes. NULL is NaN, `NULL_INT` or false."""

    values: Typed
    #: The questions whose last step a tile takes, each time that it is asked for.
    cost: int = 0

    @property
    def dtype(self) -> np.dtype[Any]:
        """Its type. Marks are bytes to the engine."""
        return BOOL if self.values.kind == np.uint8 else self.values.dtype


@dataclass(frozen=True, eq=False, repr=False)
class Operation:
    """A function of the blocks of some nodes, and of numbers."""

    function: Callable[..., Array]
    operands: tuple[Any, ...]
    dtype: np.dtype[Any]
    #: All the maps that it keeps alive.
    leaves: frozenset[Leaf]


Node = Leaf | Operation


def _leaves_of(operands: Sequence[Any]) -> frozenset[Leaf]:
    direct = frozenset(one for one in operands if isinstance(one, Leaf))
    return direct.union(*(one.leaves for one in operands if isinstance(one, Operation)))


def _held(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The type of a node's blocks while a tile is computed."""
    return FLOAT64 if dtype == WHOLE else dtype


def _truth(cells: Any) -> Array:
    cells = np.asarray(cells)
    return cells if cells.dtype == BOOL else abs(cells) > 0


def _where(condition: Any, chosen: Any, other: Any) -> Array:
    return np.where(_truth(condition), chosen, other)


def _logical(ufunc: np.ufunc, *operands: Any) -> Array:
    return ufunc(*map(_truth, operands))


def _differ(first: Any, second: Any) -> Array:
    return np.less(first, second) | np.greater(first, second)


def _as_floats(ufunc: np.ufunc, *operands: Any) -> Array:
    return ufunc(*operands, dtype=np.float64)


def _whole_by_floats(ufunc: np.ufunc, *operands: Any) -> Array:
    cells = ufunc(*operands, dtype=np.float64)
    cells[np.isinf(cells)] = np.nan  # Whole numbers have no infinity.
    return cells


def _by_bits(ufunc: np.ufunc, *operands: Any) -> Array:
    null = functools.reduce(np.logical_or, map(np.isnan, operands))
    return np.where(
        null, np.nan, ufunc(*(np.asarray(one).astype(np.int64) for one in operands))
    )


def _with_null(function: Any, kind: np.dtype[Any]) -> Callable[..., Array]:
    """What computes one of NumPy's functions, whose result is of some type, by our rules."""
    if function is np.where:
        return _where
    if function in _LOGICAL:
        return functools.partial(_logical, function)
    if function is np.not_equal:
        return _differ
    if kind.kind in "iu":
        takes_floats = f"{'d' * function.nin}->d" in function.types
        return functools.partial(_whole_by_floats if takes_floats else _by_bits, function)
    return functools.partial(_as_floats, function) if kind == np.float16 else function


def apply(function: Any, *operands: Any) -> Operation:
    """A ufunc, or `np.where`, of nodes and numbers. NumPy refuses unfit types at once."""

    def empty(held: Callable[[np.dtype[Any]], Any]) -> list[Any]:
        return [np.empty(0, held(o.dtype)) if isinstance(o, Node) else o for o in operands]

    with np.errstate(all="ignore"):
        kind = function(*empty(lambda dtype: np.int64 if dtype == WHOLE else dtype)).dtype
        if kind.kind not in "biuf":
            raise TypeError(f"A Raster holds real numbers, not {kind}")
        computed = _with_null(function, kind)
        computed(*empty(_held))
    dtype = WHOLE if kind.kind in "iu" else kind if kind in (BOOL, FLOAT32) else FLOAT64
    return Operation(computed, operands, dtype, _leaves_of(operands))


def as_type(node: Node, dtype: np.dtype[Any]) -> Node:
    """A node in another type. A number is true if it is neither NULL nor 0."""
    if node.dtype == dtype:
        return node
    return Operation(
        _truth if dtype == BOOL else np.asarray, (node,), dtype, _leaves_of([node])
    )


def as_floats(node: Node) -> Node:
    """A node in floats that hold its values."""
    return node if node.dtype == FLOAT32 else as_type(node, FLOAT64)


def _in_order(root: Node) -> list[Node]:
    """Each node once, after its operands. There is no recursion, as loops build deep graphs."""
    done: dict[Node, None] = {}
    waiting = [root]
    while waiting:
        node = waiting[-1]
        operands = node.operands if isinstance(node, Operation) else ()
        needed = [one for one in operands if isinstance(one, Node) and one not in done]
        if needed:
            # An operation goes before a leaf, whose block would otherwise wait for it.
            waiting.append(
                next((one for one in needed if isinstance(one, Operation)), needed[0])
            )
        else:
            done[waiting.pop()] = None
    return list(done)


class _Result(NamedTuple):
    """Stands for the block of an earlier step."""

    step: int


class _Step(NamedTuple):
    """A leaf's values, or a function with its operands."""

    function: Any
    operands: tuple[Any, ...] | None
    held: np.dtype[Any]
    #: The steps whose blocks no later one needs.
    frees: list[int]


def _steps(nodes: Sequence[Node]) -> list[_Step]:
    results = {node: _Result(number) for number, node in enumerate(nodes)}
    steps = []
    last_use: dict[int, _Step] = {}
    for node in nodes:
        if isinstance(node, Leaf):
            steps.append(_Step(node.values, None, _held(node.dtype), []))
            continue
        operands = tuple(results[o] if isinstance(o, Node) else o for o in node.operands)
        steps.append(_Step(node.function, operands, _held(node.dtype), []))
        last_use |= {one.step: steps[-1] for one in operands if isinstance(one, _Result)}
    for number, user in last_use.items():
        user.frees.append(number)
    return steps


def _compute(steps: Sequence[_Step], tile: int) -> Array:
    """The block of the last step."""
    blocks: dict[int, Array] = {}
    with np.errstate(all="ignore"):
        for number, (function, operands, held, frees) in enumerate(steps):
            if operands is None:
                cells = function.alone(tile)
                cells = (
                    np.where(cells == NULL_INT, np.nan, cells)
                    if cells.dtype == WHOLE
                    else cells
                )
            else:
                cells = function(
                    *(blocks[o.step] if isinstance(o, _Result) else o for o in operands)
                )
            blocks[number] = cells.astype(held, copy=False)
            for spent in frees:
                del blocks[spent]
    return blocks[len(steps) - 1]


def _compute_whole(steps: Sequence[_Step], tiling: Tiling, tile: int) -> Array:
    """The same in 32-bit integers, which must hold it."""
    inside = tiling.inside(tile)
    cells = _compute(steps, tile)[inside]
    block = np.full(tiling.block_shape, NULL_INT, WHOLE)
    is_known = cells == cells
    with np.errstate(invalid="ignore"):
        np.copyto(block[inside], cells, "unsafe", is_known)
    for bad in cells[is_known & ((block[inside] != cells) | (cells == NULL_INT))][:1]:
        require(
            False, f"{bad:.15g} does not fit a Raster of whole numbers; multiply by 1.0 first"
        )
    return block


def as_leaf(node: Node) -> Leaf:
    """An expression as a map for the engine. Nothing is computed yet."""
    if isinstance(node, Leaf):
        return node
    nodes = _in_order(node)
    tiling = next(iter(node.leaves)).values.tiling
    compute = functools.partial(_compute, _steps(nodes))
    if node.dtype == WHOLE:
        compute = functools.partial(_compute_whole, _steps(nodes), tiling)
    cost = sum(leaf.cost for leaf in node.leaves) + len(nodes) // _OPERATIONS_IN_A_QUESTION
    return Leaf(typed(tiling, compute, node.dtype), cost)


def stored(work: Work, node: Node) -> Node:
    """A node computed now, in one pass, so that it needs nothing that it came from."""
    values = as_leaf(as_type(node, _held(node.dtype))).values
    layer = work.keep(values, _held(node.dtype), 0)
    return as_type(Leaf(typed(work.tiling, layer.get)), node.dtype)
