"""Working arrays that each thread reuses from one tile to the next."""

import threading
from typing import Any

import numpy as np

from thalweg.native.types import Array


class Temp(threading.local):
    """An array for each thread. It lasts as long as this object and the thread do."""

    def __init__(self, dtype: Any) -> None:
        self._array = np.empty(0, dtype)

    def __call__(self, size: int) -> Array:
        """This thread's flat array, with whatever was last left in it."""
        if self._array.size < size:
            self._array = np.empty(size, self._array.dtype)
        return self._array[:size]
