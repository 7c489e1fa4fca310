"""Drainage on terrains of any size: arrays in, arrays out.

The names in `__all__` are the public API. Everything else may change.
"""

import importlib

TYPE_CHECKING = False
if TYPE_CHECKING:
    from thalweg.api import terraflow
    from thalweg.errors import ThalwegError
    from thalweg.grid.geometry import Geometry

__version__ = "0.1.0"
__all__ = ["Geometry", "ThalwegError", "terraflow"]

# Loaded on first use, so that a GRASS module can find NumPy before importing it.
_HOMES = {"Geometry": "grid.geometry", "ThalwegError": "errors"}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'thalweg' has no attribute {name!r}")
    return getattr(importlib.import_module(f"thalweg.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
