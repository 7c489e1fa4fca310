"""Drainage on terrains of any size: arrays in, arrays out.

The names in `__all__` are the public API. Everything else may change.
"""

import importlib

TYPE_CHECKING = False
if TYPE_CHECKING:
    from thalweg.api.grids import (
        basins,
        condition,
        emflow,
        pfafstetter,
        pflood,
        streams,
        terraflow,
    )
    from thalweg.api.meshes import pflood_mesh
    from thalweg.errors import ThalwegError
    from thalweg.grid.geometry import Geometry
    from thalweg.label.pfafstetter.topology import is_downstream, is_upstream

__version__ = "0.1.0"
__all__ = [
    "Geometry",
    "ThalwegError",
    "basins",
    "condition",
    "emflow",
    "is_downstream",
    "is_upstream",
    "pfafstetter",
    "pflood",
    "pflood_mesh",
    "streams",
    "terraflow",
]

# Loaded on first use, so that a GRASS module can find NumPy before importing it.
_HOMES = {
    "Geometry": "grid.geometry",
    "ThalwegError": "errors",
    "is_downstream": "label.pfafstetter.topology",
    "is_upstream": "label.pfafstetter.topology",
    "pflood_mesh": "api.meshes",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'thalweg' has no attribute {name!r}")
    return getattr(importlib.import_module(f"thalweg.{_HOMES.get(name, 'api.grids')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
