"""Sparing a process of our own an import that it will hardly need."""

import importlib
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any


def import_without(package: str, part: str, functions: tuple[str, ...]) -> None:
    """Import a package, but not yet a part from which it only takes some `functions`.

    The part is imported as soon as one of those is called, or anything else of it is asked for.
    `importlib.util.LazyLoader` would import it when they are taken. No other thread may run.
    """
    name = f"{package}.{part}"
    stand_in = ModuleType(name)

    def withdraw() -> None:
        if sys.modules.get(name) is stand_in:
            del sys.modules[name]

    def real(attribute: str) -> Any:
        withdraw()
        return getattr(importlib.import_module(name), attribute)

    def forwarding(function: str) -> Callable[..., Any]:
        return lambda *arguments, **named: real(function)(*arguments, **named)

    vars(stand_in).update({function: forwarding(function) for function in functions})
    vars(stand_in).update(__path__=[], __getattr__=real)
    sys.modules.setdefault(name, stand_in)
    try:
        importlib.import_module(package)
    finally:
        withdraw()
