"""Declaring and calling kernels.

A kernel is a Python function that numba compiles ahead of time (see `build`).
Its array parameters arrive as bare pointers: it can index them, but they have no
shape, slices or bounds checks, and it cannot allocate. It runs without the GIL.
"""

import ctypes
import functools
import itertools
from collections.abc import Callable
from types import FunctionType
from typing import Annotated, Any, Generic, ParamSpec, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from thalweg.native import cache

Array = NDArray[Any]
U8 = Annotated[Array, ("u1",)]
U16 = Annotated[Array, ("u2",)]
I32 = Annotated[Array, ("i4",)]
I64 = Annotated[Array, ("i8",)]
F32 = Annotated[Array, ("f4",)]
F64 = Annotated[Array, ("f8",)]
#: Either float type; a kernel is compiled for both, all such parameters alike.
Real = Annotated[Array, ("f4", "f8")]
#: Either width of integer, likewise.
Whole = Annotated[Array, ("i4", "i8")]

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

_SCALARS: dict[type, Any] = {int: ctypes.c_int64, float: ctypes.c_double}
_Result = ctypes.c_int64 * 2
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


class Kernel(Generic[P, R]):
    """A compiled entry point; it returns an int or nothing."""

    def __init__(self, function: Callable[P, R], prototype: Any = ctypes.CFUNCTYPE) -> None:
        self._prototype = prototype
        self.function = cast(FunctionType, function)
        self.name = f"{function.__module__}.{function.__name__}"
        self._loaded: dict[tuple[Any, ...], Any] = {}

    @functools.cached_property
    def brief(self) -> "Kernel[P, R]":
        """The same kernel, keeping the GIL, which takes longer to regain than a short call."""
        return Kernel(self.function, ctypes.PYFUNCTYPE)

    @functools.cached_property
    def variants(self) -> list[tuple[Any, ...]]:
        """The signatures to compile: `int`, `float` or a dtype per parameter."""
        hints = [h for k, h in self.function.__annotations__.items() if k != "return"]
        choices = [
            [h] if h in (int, float) else [np.dtype(d) for d in h.__metadata__[0]]
            for h in hints
        ]
        count = max(map(len, choices))
        return [tuple(c[i % len(c)] for c in choices) for i in range(count)]

    @functools.cached_property
    def _is_array(self) -> list[bool]:
        return [isinstance(kind, np.dtype) for kind in self.variants[0]]

    @functools.cached_property
    def _arrays(self) -> list[int]:
        return [i for i, is_array in enumerate(self._is_array) if is_array]

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        values: list[Any] = list(args)
        dtypes = []
        for i in self._arrays:
            array = values[i]
            dtypes.append(array.dtype)
            try:
                values[i] = _pointer(array)
            except TypeError:
                if not array.flags.c_contiguous:
                    raise TypeError(f"{self.name}: argument {i} is not contiguous") from None
                values[i] = array.ctypes.data  # It is read-only.
        entry = self._loaded.get(tuple(dtypes)) or self._load(tuple(dtypes))
        result = _Result()
        # numba's calling convention: result slot, exception slot, then arguments.
        if entry(result, ctypes.addressof(result) + 8, *values) > 0:
            raise KernelStopped(self.name)
        return cast(R, result[0])

    def _load(self, dtypes: tuple[Any, ...]) -> Any:
        for number, kinds in enumerate(self.variants):
            if tuple(itertools.compress(kinds, self._is_array)) == dtypes:
                prototype = self._prototype(
                    ctypes.c_int32,
                    ctypes.c_void_p,
                    ctypes.c_void_p,
                    *(
                        ctypes.c_void_p if is_array else _SCALARS[kind]
                        for kind, is_array in zip(kinds, self._is_array, strict=True)
                    ),
                )
                self._loaded[dtypes] = prototype(cache.entry_point(self.stem(number)))
                return self._loaded[dtypes]
        raise TypeError(f"{self.name} takes no arrays of {dtypes}")

    def stem(self, variant: int) -> str:
        """The file name of a variant; it changes with any code the kernel reaches."""
        digest = cache.fingerprint(self.function, repr(self.variants[variant]))
        return f"{self.name}.{variant}-{digest}"


kernel = Kernel
