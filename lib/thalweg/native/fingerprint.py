"""A digest of all that a kernel's machine code depends on, the same in every Python."""

import functools
import itertools
import zlib
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from thalweg.native.types import dtypes_of, fields_of, is_optional, is_record, is_state


def digest(data: bytes) -> str:
    """A short name for some bytes."""
    return f"{zlib.crc32(data):08x}{zlib.adler32(data):08x}"


@functools.cache
def _lines(path: str) -> list[str]:
    with open(path, encoding="utf-8") as file:
        return file.read().splitlines()


@functools.cache
def _source(code: CodeType) -> list[str]:
    """The lines of a function at the top level of its module, but for its decorator."""
    lines = itertools.islice(_lines(code.co_filename), code.co_firstlineno, None)
    return [next(lines), *itertools.takewhile(lambda line: line[:1] in " )", lines)]


@functools.cache
def _of_function(function: FunctionType) -> str:
    """A digest of a function and all that it reaches. Kernels have no recursion."""
    if hasattr(function, "primitive"):
        return function.__name__
    names = sorted(function.__code__.co_names)
    reached = [function.__globals__[name] for name in names if name in function.__globals__]
    parts = [
        _describe(part, names)
        for part in (*reached, function.__defaults__)
        if part is not function
    ]
    lines = function.__name__, getattr(function, "compiled", ""), *_source(function.__code__)
    return digest("\n".join([*lines, *parts]).encode())


@functools.cache
def _of_fields(kind: type) -> str:
    fields = (f"{name} {_describe(hint, [])}" for name, hint in fields_of(kind).items())
    return digest("\n".join([kind.__name__, *fields]).encode())


def _describe(value: Any, names: list[str]) -> str:
    """What a global is to a function that uses the attributes `names`."""
    if value is None or isinstance(value, int | float | str | np.dtype):
        return repr(value)
    if isinstance(value, FunctionType):
        return _of_function(value) if {"compiled", "primitive"} & vars(value).keys() else ""
    if callable(value) and isinstance(getattr(value, "function", None), FunctionType):
        return _of_function(value.function)  # It is a kernel.
    if isinstance(value, ModuleType) and value.__name__ not in ("numpy", "math"):
        parts = (vars(value).get(name) for name in names)
        return " ".join(_describe(p, names) for p in parts if not isinstance(p, ModuleType))
    if is_record(value) or is_state(value):
        return _of_fields(value)
    if isinstance(value, tuple):
        return f"({', '.join(_describe(part, names) for part in value)})"
    if isinstance(value, np.ndarray | np.generic):
        return f"{value.dtype.str}{value.shape}{digest(value.tobytes())}"
    if hasattr(value, "__metadata__") or is_optional(value):
        return " ".join(dtype.str for dtype in dtypes_of(value))
    return value.__name__ if isinstance(value, type) else ""


@functools.cache
def fingerprint(function: FunctionType) -> str:
    """A digest of a function with its types, and every function and constant it reaches."""
    hints = tuple(function.__annotations__.values())
    return digest(f"{_of_function(function)} {_describe(hints, [])}".encode())
