"""Running kernels that take a `Tile`, on many tiles in one call.

A `Task` is such a kernel with its other arguments. `Computed` is one that fills a block, and so
is a map that costs no memory. Both can be called like any function of a tile, and be pickled.
"""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Concatenate, Generic, ParamSpec, Protocol, Self, TypeVar, cast, get_args

import numpy as np

from thalweg.errors import cycle_at
from thalweg.grid.tiling import Tiling
from thalweg.native.callees import Callee, call_entry
from thalweg.native.kernel import (
    CHECKED,
    RESULTS,
    Kernel,
    KernelStopped,
    address_of,
    inline,
    kernel,
)
from thalweg.native.primitives import address, array_at, at, state_at
from thalweg.native.types import I64, U8, Array, dtypes_of
from thalweg.store import codec
from thalweg.store.buffers import release
from thalweg.store.layer import Layer, kind_of
from thalweg.store.service import serve
from thalweg.store.tile import (
    MOST_HELD,
    MOST_KNOWN,
    NO_MEMORY,
    Recipe,
    Tile,
    move_to,
    values_of,
    write_values,
)

P = ParamSpec("P")
R = TypeVar("R")

UNCHECKED = True
#: The bytes of a thread's working memory, for each cell of a block and besides.
_ARENA, _LEAST_ARENA = 80, 100_000
#: Its `idle` states, and the state and the tile of any `visit`.
_thread = threading.local()
_NOTHING = np.empty(0, np.int64)
#: Stands for the tile among a kernel's arguments, which is not one of its words.
_ANY_TILE = Tile()


@inline
def leave_tile(here: Tile) -> None:
    """Free all that a thread has of the tile that it is at."""
    for held in range(here.holding):
        release(here.c, here.blocks[held])
    here.holding = here.low = here.pool = 0
    here.high = here.arena_size


@inline
def do_tile(here: Tile, number: int, tasks: I64, count: int, results: I64) -> None:
    """Go on to a tile, call `count` tasks on it, and keep the last one's `results`."""
    leave_tile(here)
    move_to(here, number)
    for i in range(count):
        task = state_at(tasks[i], Callee)
        call_entry(task.entry, task.arguments, results, address(here), 0)
        here.low = 0


@kernel
def _run(here: Tile, tasks: I64, count: int, numbers: I64, tiles: int, results: I64) -> None:
    """`do_tile` for each of some tiles. Then free all."""
    for i in range(tiles):
        do_tile(here, numbers[i], tasks, count, at(results, RESULTS * i))
    leave_tile(here)


@kernel
def _copy_out(here: Tile, number: int, recipe: int, is_shared: int, out: U8) -> None:
    """Write a block to `out`. If it `is_shared`, others who ask on this visit get it too."""
    if here.number != number:
        move_to(here, number)
    values = array_at(recipe, np.uint8)
    if is_shared:
        values_of(here, values)
    write_values(here, values, out)


def _new_tile(tiling: Tiling) -> Tile:
    tile: Any = Tile(dims=tiling.dims, region_rows=tiling.rows, region_cols=tiling.cols)
    tile.c = codec.c_functions()
    tile.serve = serve.entry()
    tile.blocks = np.empty(MOST_HELD, np.int64)
    tile.known = np.empty(2 * MOST_KNOWN, np.int64)
    tile.high = tile.arena_size = (_ARENA * tiling.block_size + _LEAST_ARENA) & -64
    memory = np.empty(tile.high + 64, np.uint8)
    tile.arena = memory[-address_of(memory) % 64 :]
    tile.tiling = tiling
    tile.computed = {}
    tile.states = []
    return cast(Tile, tile)


@contextlib.contextmanager
def borrowed_tile(tiling: Tiling) -> Iterator[Tile]:
    """This thread's state, or another if Python was called from a kernel that uses that."""
    idle = vars(_thread).setdefault("idle", [])
    tile: Any = idle.pop() if idle else None
    if tile is None or tile.tiling != tiling:
        tile = _new_tile(tiling)
    tile.number = -1
    try:
        yield tile
    except KernelStopped:
        if tile.problem == NO_MEMORY:
            raise MemoryError from None
        if tile.problem:
            raise cycle_at(*tiling.locate(tile.number, tile.problem)) from None
        raise
    finally:
        if tile.pool or tile.holding or tile.high < tile.arena_size:
            _run(tile, _NOTHING, 0, _NOTHING, 0, _NOTHING)
    tile.states.clear()
    tile.computed.clear()
    idle.append(tile)


@contextlib.contextmanager
def within(tile: Tile, number: int) -> Iterator[None]:
    """Let Python share the computed blocks of the tile that a state is at."""
    outer = getattr(_thread, "visit", None)
    _thread.visit = (tile, number)
    try:
        yield
    finally:
        _thread.visit = outer


@contextlib.contextmanager
def visiting(tiling: Tiling, number: int) -> Iterator[Tile]:
    """In here, each map's block of one tile is computed once, whoever asks for it."""
    with borrowed_tile(tiling) as tile, within(tile, number):
        if CHECKED:
            from thalweg.native import checked
            from thalweg.store import plain_tile

            plain_tile.move_to(checked.Fields(tile), number)
        yield tile


class _Native:
    """What kernels know by a `Recipe`, which is made in each process at its first use."""

    def _make_recipe(self) -> Recipe:
        raise NotImplementedError

    @property
    def address(self) -> int:
        """What a kernel is given. If threads make recipes at once, all use the first."""
        if "_recipe" not in vars(self):
            vars(self).setdefault("_recipe", self._make_recipe())
        return int(vars(self)["_recipe"].address)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_recipe"}


class _Bound(_Native):
    """A kernel with the arguments that are the same for all tiles."""

    def __init__(self, tiling: Tiling, function: Any, arguments: tuple[Any, ...]) -> None:
        self.tiling = tiling
        self._arguments = arguments
        self._kernel = cast(Kernel[Any, Any], function)

    def _bind(self, *out: Array) -> Recipe:
        held: list[Any] = []
        words, kinds = self._kernel.words((_ANY_TILE, *out, *self._arguments), held)
        rest = np.frombuffer(words, np.int64)[self._kernel.direct :]
        recipe = Recipe(entry=self._kernel.entry(kinds), arguments=address_of(rest))
        recipe.held["words"] = rest, held
        return recipe

    def _run_checked(self, tile: Tile, *out: Array) -> Any:
        from thalweg.native import checked

        arguments = tile, *out, *self._arguments
        return checked.run(self._kernel.function, self._kernel.hints, arguments)


class Batched(Protocol[R]):
    """A function of a tile that is quicker for many at once."""

    def each(self, numbers: Sequence[int], /) -> list[R]:
        """The results for some tiles."""

    def __call__(self, tile: int, /) -> R:
        """The result for one."""


class Task(_Bound, Generic[R]):
    """``function(tile, *arguments)``, for `Work.map`."""

    def __init__(
        self,
        tiling: Tiling,
        function: Callable[Concatenate[Tile, P], R],
        *arguments: P.args,
        **unused: P.kwargs,
    ) -> None:
        super().__init__(tiling, function, arguments)
        #: Tasks that run first on each tile, and share its computed blocks.
        self.earlier: Sequence[Task[Any]] = ()

    def _make_recipe(self) -> Recipe:
        return self._bind()

    @property
    def chain(self) -> "tuple[Task[Any], ...]":
        """The earlier tasks, and then itself."""
        return *self.earlier, self

    def _checked(self, number: int) -> R:
        with visiting(self.tiling, number) as tile:
            return cast(R, [task._run_checked(tile) for task in self.chain][-1])

    def as_results(self, words: Array) -> list[R]:
        """What its kernel has returned, from a row of `RESULTS` words for each call."""
        if width := len(get_args(self._kernel.returns)):
            return cast(list[R], list(map(tuple, words[:, :width].tolist())))
        return words[:, 0].tolist() if self._kernel.returns else [cast(R, None)] * len(words)

    def each(self, numbers: Sequence[int]) -> list[R]:
        """The results for some tiles."""
        if CHECKED:
            return [self._checked(number) for number in numbers]
        tasks = np.array([task.address for task in self.chain])
        tiles = np.array(numbers, np.int64)
        results = np.empty((tiles.size, RESULTS), np.int64)
        with borrowed_tile(self.tiling) as tile:
            _run.calling_back(tile, tasks, tasks.size, tiles, tiles.size, results)
        return self.as_results(results)

    def __call__(self, tile: int) -> R:
        return self.each([tile])[0]


def in_one_pass(tasks: Sequence[Task[R]]) -> Task[R]:
    """The last task, after the others."""
    last = tasks[-1]
    joined = Task(last.tiling, last._kernel, *last._arguments)
    joined.earlier = tasks[:-1]
    return joined


class Typed(_Native):
    """`Values` of a known type, which kernels can take; see `values` for the other kinds."""

    tiling: Tiling
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    #: A layer with rims. In a tile for which that has no block, all of these values are NULL.
    support: Layer | None = None

    def null_without(self, support: Layer | None) -> Self:
        """Itself, with that `support`. Writers then need not compute the other tiles."""
        self.support = support if support is not None and support.rims is not None else None
        return self

    def _plain_block(self, tile: Any) -> Array:
        raise NotImplementedError

    def _sized(self, recipe: Recipe) -> Recipe:
        recipe.size = math.prod(self.shape) * self.dtype.itemsize
        return recipe

    @property
    def kind(self) -> np.dtype[Any]:
        """The type that a kernel sees."""
        return kind_of(self.dtype)

    def plainly(self, tile: Any) -> Array:
        """The block for a checked kernel, computed once."""
        if self not in tile.computed:
            tile.computed[self] = np.ascontiguousarray(self._plain_block(tile))
        return cast(Array, tile.computed[self])

    def _block(self, tile: Tile, number: int, is_shared: bool) -> Array:
        if CHECKED:
            return self.plainly(tile).copy()
        block = np.empty(self.shape, self.dtype)
        _copy_out.calling_back(tile, number, self.address, is_shared, block.view(np.uint8))
        return block

    def __call__(self, tile: int) -> Array:
        """A new block."""
        visit = getattr(_thread, "visit", None)
        if visit and visit[1] == tile and visit[0].tiling == self.tiling:
            return self._block(visit[0], tile, True)
        return self.alone(tile)

    def alone(self, tile: int) -> Array:
        """A new block, of which the visit that is under way keeps nothing."""
        with visiting(self.tiling, tile) as state:
            return self._block(state, tile, False)


class Computed(_Bound, Typed):
    """The map whose blocks ``function(tile, out, *arguments)`` writes to `out`.

    A block's halo holds nothing in particular, unless the kernel says otherwise.
    """

    def __init__(
        self,
        tiling: Tiling,
        dtype: Any,
        function: Callable[Concatenate[Tile, Array, P], None],
        *arguments: P.args,
        **unused: P.kwargs,
    ) -> None:
        super().__init__(tiling, function, arguments)
        self.dtype = np.dtype(dtype)
        self.shape = tiling.block_shape

    @property
    def _written(self) -> np.dtype[Any]:
        """The type of `out`. A kernel that takes bytes can fill a block of any."""
        kinds = dtypes_of(self._kernel.hints[1])
        return kinds[0] if kinds == dtypes_of(U8) else self.kind

    def _make_recipe(self) -> Recipe:
        return self._sized(self._bind(np.empty(0, self._written)))

    def _plain_block(self, tile: Any) -> Array:
        out = np.zeros(self.shape, self.dtype)
        self._run_checked(tile, out.view(self._written))
        return out
