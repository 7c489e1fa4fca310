"""Sparing a process of our own an import that it will hardly need."""

import _thread
import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import PathFinder
from typing import Any

_lock = _thread.allocate_lock()


def import_without(package: str, part: str, functions: tuple[str, ...]) -> None:
    """Import a package, but not yet a part of which it only takes some `functions`.

    The part is imported as soon as one of those is called, or anything else of it is asked for.
    `importlib.util.LazyLoader` would import it when they are taken.
    """
    name = f"{package}.{part}"
    found = importlib.util.find_spec(package)
    spec = found and PathFinder.find_spec(name, found.submodule_search_locations)
    if name in sys.modules or spec is None:
        return
    stand_in = sys.modules[name] = importlib.util.module_from_spec(spec)

    def real(attribute: str) -> Any:
        with _lock:
            if sys.modules.get(name) is stand_in:
                del sys.modules[name]
        return getattr(importlib.import_module(name), attribute)

    def forwarding(function: str) -> Callable[..., Any]:
        return lambda *arguments, **named: real(function)(*arguments, **named)

    vars(stand_in).update({function: forwarding(function) for function in functions})
    vars(stand_in)["__getattr__"] = real
    vars(importlib.import_module(package)).setdefault(part, stand_in)
