"""Which stored values are NULL, for arrays and files alike."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.native.types import Array

#: Values that files often have for NULL without saying so.
_SENTINELS, _LEAST = (-9999, -32768), -3.4e38


def sentinels_in(values: Array) -> set[float]:
    """Those of some values that most likely mean NULL."""
    values = values.astype(np.float64)
    return set(values[np.isin(values, _SENTINELS) | (abs(values / _LEAST - 1) < 0.01)].tolist())


def as_stored(value: Any, dtype: np.dtype[Any]) -> list[Any]:
    """The values of a type that a number stands for; none if it cannot hold it."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise ThalwegError(f"nodata={value} is not a number") from None
    if math.isnan(number):
        return []
    if dtype.kind == "b":
        return [bool(number)] if number in (0, 1) else []
    if dtype.kind != "f":
        limits = np.iinfo(dtype)
        if not number.is_integer():
            return []
        whole = int(value if isinstance(value, int | np.integer) else number)
        return [dtype.type(whole)] if limits.min <= whole <= limits.max else []
    most = float(np.finfo(dtype).max)
    values = [dtype.type(number)] if abs(number) <= most or math.isinf(number) else []
    if math.isclose(abs(number), most, rel_tol=1e-5):  # It was printed with too few digits.
        values.append(dtype.type(math.copysign(most, number)))
    return values


@dataclass(frozen=True)
class Decoder:
    """From stored values to real ones and their NULL."""

    stored: np.dtype[Any]
    #: The stored values that are NULL, besides NaN.
    nulls: tuple[Any, ...]
    scale: float = 1
    offset: float = 0
    #: Pairs of stored values between which all others are NULL.
    gaps: tuple[tuple[Any, Any], ...] = ()

    @classmethod
    def of(
        cls, stored: Any, nulls: Iterable[Any], scale: float = 1, offset: float = 0
    ) -> "Decoder":
        """Numbers are compared in the stored type, as they were rounded to it too."""
        dtype = np.dtype(stored).newbyteorder("=")
        held = (one for value in nulls if value is not None for one in as_stored(value, dtype))
        return cls(dtype, tuple(dict.fromkeys(held)), scale, offset)

    @property
    def has_null(self) -> bool:
        """Whether any value but NaN is NULL."""
        return bool(self.nulls or self.gaps)

    @property
    def is_packed(self) -> bool:
        """Whether values are scaled or offset."""
        return (self.scale, self.offset) != (1, 0)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of real values."""
        return np.dtype(np.float64) if self.is_packed else self.stored

    def __call__(self, raw: Array, null: Array | None) -> tuple[Array, Array | None]:
        """What a `Reader` gives, from stored cells and any mask that came with them."""
        for value in self.nulls:
            null = raw == value if null is None else null | (raw == value)
        for low, high in self.gaps:
            with np.errstate(over="ignore"):
                between = (raw > low) & (raw < high)
            null = between if null is None else null | between
        if self.is_packed:
            raw = raw * np.float64(self.scale) + self.offset
        return raw, null if null is not None and null.any() else None
