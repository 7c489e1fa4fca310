"""Working arrays that each thread reuses from one tile to the next."""

import threading
from typing import Any

import numpy as np

from thalweg.native.kernel import Array

_mine = threading.local()


def temp(name: str, size: int, dtype: Any) -> Array:
    """This thread's flat array of that name, with whatever was last left in it."""
    held: dict[str, Array] = _mine.__dict__
    array = held.get(name)
    if array is None or array.size < size or array.dtype != dtype:
        array = held[name] = np.empty(size, dtype)
    return array[:size]
