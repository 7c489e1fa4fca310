"""Declaring and calling kernels.

A kernel is a Python function that numba compiles ahead of time (see `build`). Its arrays
arrive as bare pointers: it can index them, but they have no shape or slices, and it cannot
allocate. It runs without the GIL, and returns nothing, an integer or a tuple of them.

With THALWEG_CHECK=1 in the environment, kernels run as plain Python instead; see `checked`.
"""

import ctypes
import functools
import os
from collections.abc import Callable, Iterable, Iterator
from types import FunctionType
from typing import Any, Generic, ParamSpec, TypeVar, cast, get_args

from thalweg.native import cache
from thalweg.native.fingerprint import fingerprint
from thalweg.native.types import I64, dtypes_of, fields_of, is_record, is_state, variants_of
from thalweg.system import files, signals

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

CHECKED = os.environ.get("THALWEG_CHECK", "") not in ("", "0")

_SCALARS: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double}
#: Room for up to four results, and for numba's note of an exception.
_Result = ctypes.c_int64 * 5
#: Several times as fast as `array.ctypes.data`, for writable and contiguous arrays.
_pointer = (ctypes.c_char * 0).from_buffer


class KernelStopped(Exception):
    """Raised inside a kernel to unwind it; the reason is in the caller's arrays."""


def inline(function: F) -> F:
    """Mark a function that kernels call, to be compiled into each of them."""
    function.__dict__["compiled"] = "inline"
    return function


def outline(function: F) -> F:
    """Like `inline`, for a slow path that must stay out of its caller's loop."""
    function.__dict__["compiled"] = "outline"
    return function


@inline
def check_stop(stop: I64) -> None:
    """Unwind the kernel if the run is being stopped; see `Work.stop`."""
    if stop[0]:
        raise KernelStopped


def _leaves(hints: Iterable[Any]) -> Iterator[Any]:
    for hint in hints:
        yield from _leaves(fields_of(hint).values()) if is_record(hint) else [hint]


def _flatten(values: Iterable[Any], flat: list[Any]) -> list[Any]:
    for value in values:
        if isinstance(value, tuple):
            _flatten(value, flat)
        else:
            flat.append(value)
    return flat


class Kernel(Generic[P, R]):
    """A compiled entry point."""

    def __init__(self, function: Callable[P, R], prototype: Any = ctypes.CFUNCTYPE) -> None:
        self._prototype = prototype
        self.function = cast(FunctionType, function)
        self.name = f"{function.__module__}.{function.__name__}"
        self.__doc__ = function.__doc__
        #: The types of the parameters, and of the result.
        self.hints = [h for name, h in function.__annotations__.items() if name != "return"]
        self.returns = function.__annotations__["return"]
        self._results = len(get_args(self.returns))
        self._loaded: dict[tuple[Any, ...], Any] = {}

    @functools.cached_property
    def brief(self) -> "Kernel[P, R]":
        """The same kernel, keeping the GIL, which takes longer to regain than a short call."""
        return Kernel(self.function, ctypes.PYFUNCTYPE)

    @functools.cached_property
    def variants(self) -> range:
        """The numbers of its compiled forms, one for each type that its arrays may have."""
        return range(max(map(variants_of, self.hints)))

    @functools.cached_property
    def _places(self) -> tuple[int, list[int], list[int]]:
        """The number of flat arguments, and where among them arrays and states are."""
        leaves = list(_leaves(self.hints))
        arrays, states = (
            [i for i, h in enumerate(leaves) if f(h)] for f in (dtypes_of, is_state)
        )
        return len(leaves), arrays, states

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        values, kinds = _flatten(args, []), []
        count, arrays, states = self._places
        if len(values) != count or kwargs:
            raise TypeError(f"{self.name} takes {count} values by place, not {len(values)}")
        for i in arrays:
            array = values[i]
            kinds.append(array.dtype)
            try:
                values[i] = _pointer(array)
            except TypeError:
                if not array.flags.c_contiguous:
                    raise TypeError(f"{self.name}: argument {i} is not contiguous") from None
                values[i] = array.ctypes.data  # It is read-only.
        for i in states:
            kinds.append((type(values[i]), values[i].variant))
            values[i] = values[i].address
        if CHECKED:
            from thalweg.native import checked

            self._variant(tuple(kinds))
            return cast(R, checked.run(self.function, self.hints, args))
        entry = self._loaded.get(tuple(kinds)) or self._load(tuple(kinds))
        result = _Result()
        # numba's calling convention: result slot, exception slot, then arguments.
        if entry(result, ctypes.addressof(result) + 32, *values) > 0:
            raise KernelStopped(self.name)
        return cast(R, tuple(result[: self._results]) if self._results else result[0])

    def _variant(self, kinds: tuple[Any, ...]) -> int:
        """The variant that takes arrays and states of these kinds."""
        leaves = list(_leaves(self.hints))
        for n in self.variants:
            arrays = [dtypes[n % len(dtypes)] for hint in leaves if (dtypes := dtypes_of(hint))]
            states = [(hint, n % variants_of(hint)) for hint in leaves if is_state(hint)]
            if (*arrays, *states) == kinds:
                return n
        raise TypeError(f"{self.name} does not take {kinds}")

    def _load(self, kinds: tuple[Any, ...]) -> Any:
        parameters = (_SCALARS.get(hint, ctypes.c_void_p) for hint in _leaves(self.hints))
        prototype = self._prototype(
            ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, *parameters
        )
        entry = prototype(cache.entry_point(self.stem(self._variant(kinds))))
        # The addresses of functions come in states.
        if files.has_callbacks() and any(map(is_state, _leaves(self.hints))):
            entry = signals.deferring(entry)
        self._loaded[kinds] = entry
        return entry

    def stem(self, variant: int) -> str:
        """The file name of a variant; it changes with anything that the kernel reaches."""
        return f"{self.name}.{variant}-{fingerprint(self.function)}"


kernel = Kernel
