"""A digest of all that a kernel's machine code depends on, the same in every Python."""

import functools
import itertools
import zlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from thalweg.native.types import dtypes_of, fields_of, is_record, is_state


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


def _describe(value: Any, names: list[str], seen: set[Any]) -> Iterator[str]:
    """What a global is to a function that uses the attributes `names`."""
    value = getattr(value, "function", value) if callable(value) else value  # Of a kernel.
    if isinstance(value, FunctionType):
        yield value.__name__
        if value not in seen and not hasattr(value, "primitive"):
            seen.add(value)
            yield from (getattr(value, "compiled", ""), *_source(value.__code__))
            used = sorted(value.__code__.co_names)
            reached = [value.__globals__[name] for name in used if name in value.__globals__]
            for part in (*reached, value.__defaults__):
                yield from _describe(part, used, seen)
    elif isinstance(value, ModuleType) and value.__name__ not in ("numpy", "math"):
        for name in names:
            if not isinstance(part := vars(value).get(name), ModuleType):
                yield from _describe(part, names, seen)
    elif is_record(value) or is_state(value):
        yield value.__name__
        if value not in seen:
            seen.add(value)
            for name, hint in fields_of(value).items():
                yield from (name, *_describe(hint, names, seen))
    elif isinstance(value, tuple):
        yield from (
            "(",
            *(text for part in value for text in _describe(part, names, seen)),
            ")",
        )
    elif isinstance(value, np.ndarray | np.generic):
        yield f"{value.dtype.str}{value.shape}{digest(value.tobytes())}"
    elif isinstance(value, int | float | str | np.dtype):
        yield repr(value)
    elif isinstance(value, type):
        yield value.__name__
    elif hasattr(value, "__metadata__"):
        yield from (dtype.str for dtype in dtypes_of(value))


@functools.cache
def fingerprint(function: FunctionType) -> str:
    """A digest of a function with its types, and every function and constant it reaches."""
    hints = tuple(function.__annotations__.values())
    return digest("\n".join(_describe((function, hints), [], set())).encode())
