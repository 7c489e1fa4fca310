"""Drainage on terrains of any size.

The names in `__all__` are the public API. Everything else may change.
"""

import importlib

from thalweg.jobs.modules import NAMES as _MODULES

__version__ = "0.1.0"

# All is loaded on first use, so that a GRASS module can find NumPy before importing it.
_HOMES = {
    "Flow": "flow.flow",
    "Geometry": "grid.geometry",
    "Raster": "flow.raster",
    "ThalwegError": "errors",
    "is_downstream": "label.pfafstetter.topology",
    "is_upstream": "label.pfafstetter.topology",
    "pflood_mesh": "api.meshes",
    "stencil": "flow.stencils",
}
__all__ = sorted([*_HOMES, *_MODULES])


def __getattr__(name: str) -> object:
    if name in _MODULES:
        return importlib.import_module("thalweg.api.functions").function_of(name)
    if name in _HOMES:
        return getattr(importlib.import_module(f"thalweg.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'thalweg' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
