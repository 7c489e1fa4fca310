"""Quicker imports for a process of our own. They are most of the time of a small job."""

import contextlib
import functools
import importlib
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib.machinery import BuiltinImporter, ModuleSpec, SourceFileLoader
from types import ModuleType
from typing import Any


class DirectFinder:
    """Finds the source files in some packages with one look, where Python takes five."""

    def __init__(self, *packages: str) -> None:
        self._starts = tuple(f"{package}." for package in packages)

    def install(self) -> None:
        """Come before Python's own finders, but after those of a debugger or the like."""
        sys.meta_path.insert(sys.meta_path.index(BuiltinImporter), self)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """That of a module, given the `path` of its package."""
        if not (path and name.startswith(self._starts)):
            return None
        source = f"{path[0]}{os.sep}{name.rpartition('.')[2]}.py"
        if not os.path.isfile(source):
            return None
        spec = ModuleSpec(name, SourceFileLoader(name, source), origin=source)
        spec.has_location = True
        return spec


class _Later:
    """Stands for what a function gives, which is called only when that is used."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # `typing` and `inspect` probe for such names.
            raise AttributeError(name)
        return getattr(self._make(), name)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._make()(*arguments, **named)


@contextlib.contextmanager
def without(
    other: str, taken: Iterable[str] = (), called: Iterable[str] = ()
) -> Iterator[None]:
    """What is imported in here gets a stand-in for an `other` module. No other thread may run.

    It may keep the functions that are `taken` from that, and the results of those `called`. The
    module is imported as soon as one of them is used, or anything else of it is asked for.
    """
    stand_in = ModuleType(other)

    def withdraw() -> None:
        if sys.modules.get(other) is stand_in:
            del sys.modules[other]

    def real(name: str) -> Any:
        withdraw()
        return getattr(importlib.import_module(other), name)

    def call_later(name: str, *arguments: Any) -> _Later:
        return _Later(lambda: real(name)(*arguments))

    vars(stand_in).update(__path__=[], __getattr__=real)
    vars(stand_in).update({name: _Later(functools.partial(real, name)) for name in taken})
    vars(stand_in).update({name: functools.partial(call_later, name) for name in called})
    sys.modules.setdefault(other, stand_in)
    try:
        yield
    finally:
        withdraw()
