"""Declaring and calling kernels.

A kernel is a Python function that numba compiles ahead of time (see `build`). Its arrays
arrive as bare pointers: it can index them, but they have no shape or slices. It runs without
the GIL, and returns nothing, an integer or a tuple of them. It may call other kernels.

With THALWEG_CHECK=1 in the environment, kernels run as plain Python instead; see `checked`.
Those of a module that sets ``UNCHECKED``, as it works on bare addresses, stay compiled.
"""

import ctypes
import functools
import importlib
import os
import struct
import threading
from collections.abc import Callable, Sequence
from types import FunctionType
from typing import Any, Generic, NoReturn, ParamSpec, TypeVar, cast, get_args

from thalweg.native import cache, catalogue
from thalweg.native.fingerprint import fingerprint
from thalweg.native.types import (
    I64,
    dtypes_of,
    flattened,
    handler_of,
    is_optional,
    is_record,
    is_state,
    leaves_of,
    variants_of,
)
from thalweg.system import files, signals

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

CHECKED = os.environ.get("THALWEG_CHECK", "") not in ("", "0")

#: The C type of every kernel. It takes a word for each argument, room for `RESULTS` words, and
#: two arguments that change from call to call; see `Kernel.direct`. It returns `DONE` or 0.
ENTRY = ctypes.c_int64, ctypes.c_char_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64
RESULTS, DONE = 4, 1
_Results = ctypes.c_int64 * RESULTS
#: Several times as fast as `array.ctypes.data`, for writable and contiguous arrays.
_pointer = (ctypes.c_char * 0).from_buffer
#: Its `error` is what Python raised when a kernel of this thread called it; see `callees`.
raised = threading.local()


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


def address_of(array: Any) -> int:
    """Where a contiguous array starts."""
    try:
        return ctypes.addressof(_pointer(array))
    except TypeError:
        if not array.flags.c_contiguous:
            raise TypeError("A kernel takes only contiguous arrays") from None
        return int(array.ctypes.data)  # It is read-only.


def _named(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


class Kernel(Generic[P, R]):
    """A compiled entry point."""

    def __init__(self, function: Callable[P, R], manner: str = "") -> None:
        self._manner = manner
        self.function = cast(FunctionType, function)
        self.name = f"{function.__module__}.{function.__name__}"
        self.__doc__ = function.__doc__
        #: The types of the parameters, and of the result.
        self.hints = [h for name, h in function.__annotations__.items() if name != "return"]
        self.returns = function.__annotations__["return"]
        self.is_checked = CHECKED and "UNCHECKED" not in self.function.__globals__
        self._results = len(get_args(self.returns))
        self._loaded: dict[tuple[Any, ...], Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, tuple(self.name.rsplit(".", 1))

    @functools.cached_property
    def brief(self) -> "Kernel[P, R]":
        """The same kernel, keeping the GIL, which takes longer to regain than a short call."""
        return Kernel(self.function, "brief")

    @functools.cached_property
    def calling_back(self) -> "Kernel[P, R]":
        """The same kernel, for a call that may reach Python; see `signals.deferring`."""
        return Kernel(self.function, "calling back")

    @functools.cached_property
    def variants(self) -> range:
        """The numbers of its compiled forms, one for each type that its arrays may have."""
        return range(max(map(variants_of, self.hints)))

    @functools.cached_property
    def direct(self) -> int:
        """How many of its first arguments are not among the words: `tile`, and then `out`."""
        names = list(self.function.__annotations__)
        if names[0] != "tile" or not is_state(self.hints[0]):
            return 0
        return 1 + (names[1] == "out")

    @functools.cached_property
    def _layout(self) -> tuple[struct.Struct, bool, list[tuple[int, Any, Any, bool]]]:
        """The words; whether there are records; and what is known of each pointer."""
        leaves = leaves_of(self.hints)
        words = "".join("d" if hint is float else "q" for hint in leaves)
        pointers = [
            (i, dtypes_of(hint), handler_of(hint), is_optional(hint))
            for i, hint in enumerate(leaves)
            if hint not in (int, float)
        ]
        return struct.Struct(words), any(map(is_record, self.hints)), pointers

    def words(self, args: Sequence[Any], held: list[Any]) -> tuple[bytes, tuple[Any, ...]]:
        """The words of some arguments, and their kinds; `held` keeps what they point to."""
        if len(args) != len(self.hints):
            raise TypeError(f"{self.name} takes {len(self.hints)} values, not {len(args)}")
        words, has_records, pointers = self._layout
        kinds: list[Any] = []
        values = flattened(self.hints, args, []) if has_records else list(args)
        for i, dtypes, handler, may_lack in pointers:
            value = values[i]
            if not dtypes:
                kind = (type(value), value.variant)
                values[i] = value.address
            elif handler is None:
                kind = value.dtype
                values[i] = address_of(value)
            elif value is None and may_lack:
                kind = None
                values[i] = 0
            else:
                held.append(handle := handler(value, dtypes))
                kind = handle.kind
                values[i] = handle.address
            kinds.append(kind)
        try:
            return words.pack(*values), tuple(kinds)
        except struct.error:  # NumPy's truth values are no integers to it.
            pairs = zip(words.format, values, strict=True)
            return words.pack(*(v if f == "d" else int(v) for f, v in pairs)), tuple(kinds)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        if kwargs:
            raise TypeError(f"{self.name} takes its values by place")
        held: list[Any] = []
        words, kinds = self.words(args, held)
        if self.is_checked:
            from thalweg.native import checked

            self._variant(kinds)
            return cast(R, checked.run(self.function, self.hints, args))
        entry = self._loaded.get(kinds) or self._load(kinds)
        results = _Results()
        if entry(words, results, 0, 0) != DONE:
            self._fail()
        return cast(R, tuple(results[: self._results]) if self._results else results[0])

    def prepared(self, *args: P.args, **kwargs: P.kwargs) -> Callable[[], object]:
        """A call on integers for a destructor, which runs no Python and so loses no signal."""
        words, kinds = self.words(args, [])
        entry = self._loaded.get(kinds) or self._load(kinds)
        return functools.partial(entry, words, _Results(), 0, 0)

    def _fail(self) -> NoReturn:
        raise vars(raised).pop("error", None) or KernelStopped(self.name)

    def _variant(self, kinds: tuple[Any, ...]) -> int:
        """The variant that takes arrays, handles and states of these kinds; None is any."""
        hints = [hint for hint in leaves_of(self.hints) if hint not in (int, float)]
        for n in self.variants:
            wanted = [
                types[n % len(types)] if (types := dtypes_of(h)) else (h, n % variants_of(h))
                for h in hints
            ]
            if all(kind is None or kind == w for kind, w in zip(kinds, wanted, strict=True)):
                return n
        raise TypeError(f"{self.name} does not take {kinds}")

    @functools.lru_cache(maxsize=None)  # noqa: B019, UP033 (Kernels live for ever.)
    def entry(self, kinds: tuple[Any, ...] = ()) -> int:
        """The address of the variant for arguments of some kinds, by default of the first."""
        variant = self._variant(kinds) if kinds else 0
        return cache.entry_point(self.stem(variant, catalogue.listed().get(self.name)))

    def _load(self, kinds: tuple[Any, ...]) -> Any:
        prototype = ctypes.PYFUNCTYPE if self._manner == "brief" else ctypes.CFUNCTYPE
        entry: Any = prototype(*ENTRY)(self.entry(kinds))
        # The addresses of C functions come in states, and Python may stand in for those.
        has_states = any(map(is_state, leaves_of(self.hints)))
        if self._manner == "calling back" or (has_states and files.has_callbacks()):
            entry = signals.deferring(entry)
        self._loaded[kinds] = entry
        return entry

    def stem(self, variant: int, known: str | None = None) -> str:
        """The file name of a variant; it changes with anything that the kernel reaches.

        Its fingerprint is worked out unless it is `known`.
        """
        return f"{self.name}.{variant}-{known or fingerprint(self.function)}"


kernel = Kernel
