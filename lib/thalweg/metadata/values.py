"""Which of a variable's values are NULL, and what the others stand for.

The rules are those of the CF conventions, as the netCDF4 package applies them, and GDAL's
`nodata`. All of them are about *stored* values, also where a library has unpacked those.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from thalweg.metadata.variables import Variable, numbers
from thalweg.transfer.nulls import Decoder, as_stored

_CF_NULLS, _GDAL_NULLS = ("_FillValue", "missing_value"), ("nodata", "nodatavals")
#: What netCDF leaves in cells that were never written. Bytes have no value to spare.
_UNWRITTEN = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
#: No sum or height is as low, so such a value can only mean NULL.
_SENTINEL = -9999


def packing(attrs: Any) -> tuple[float, float]:
    """The scale and offset that turn stored values into real ones."""
    scale = attrs.get("scale_factor", 1)
    offset = attrs.get("add_offset", 0)
    return float(np.ravel(scale)[0]), float(np.ravel(offset)[0])


def _is_unsigned(attrs: Any, dtype: np.dtype[Any]) -> bool:
    return dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true"


def _zarr_nulls(variable: Variable) -> list[Any]:
    """GDAL and xarray name the dimensions. In format 3 they must give some fill value, which
    is then 0; and one that anyone else gave is only what an array starts with.
    """
    values = numbers(variable.fill_value)
    if "_ARRAY_DIMENSIONS" in variable.attrs:
        return values
    return [v for v in values if (variable.dimensions and v != 0) or v <= _SENTINEL]


def _declared_nulls(variable: Variable, stored: np.dtype[Any]) -> list[Any]:
    attrs = variable.attrs
    names = _GDAL_NULLS if variable.masks_itself else _CF_NULLS + _GDAL_NULLS
    values = [value for name in names if name in attrs for value in numbers(attrs[name])]
    if variable.fill_value is not None and not values:
        values = _zarr_nulls(variable)
    has_own = "_FillValue" in attrs or variable.applied.get("_FillValue") is not None
    if variable.netcdf_file and not (has_own or variable.masks_itself):
        values += numbers(_UNWRITTEN.get(stored.str[1:]))
    if _is_unsigned(variable.applied, stored):
        # xarray looks for these among the unsigned values, and so misses the negative ones.
        values += numbers(variable.applied.get("missing_value"))
    return values


def _valid_range(variable: Variable, stored: np.dtype[Any]) -> list[Any]:
    """The least and the greatest valid value, each None if there is no such bound."""
    attrs = {} if variable.masks_itself else variable.attrs
    bounds = numbers(attrs.get("valid_range"))
    if len(bounds) != 2:
        bounds = [next(iter(numbers(attrs.get(n))), None) for n in ("valid_min", "valid_max")]
    return [None if b is None else next(iter(as_stored(b, stored)), None) for b in bounds]


def _unsigned(value: Any, stored: np.dtype[Any]) -> Any:
    return value if value is None or not value < 0 else int(value) + 256**stored.itemsize


def _as_gaps(low: Any, high: Any) -> tuple[tuple[Any, Any], ...]:
    below = [] if low is None else [(-math.inf, low)]
    above = [] if high is None else [(high, math.inf)]
    return (*below, *above)


def _after_unpacking(
    rules: Decoder, stored: np.dtype[Any], scale: float, offset: float
) -> tuple[tuple[float, float], ...]:
    """The ranges of real values that `rules` call NULL, widened against rounding."""

    def slack(value: float) -> float:
        if stored.kind != "f":
            return 0.5
        return 1e-6 * (abs(value) + abs(offset / scale)) if math.isfinite(value) else 0

    ranges = [(v - slack(v), v + slack(v)) for v in map(float, rules.nulls)]
    ranges += [(float(a) + slack(a), float(b) - slack(b)) for a, b in rules.gaps]
    ends = ([a * scale + offset, b * scale + offset] for a, b in ranges)
    return tuple((min(pair), max(pair)) for pair in ends)


def _nodata_as_stored(
    nodata: Any, stored: np.dtype[Any], packed: tuple[float, float], is_real: bool
) -> list[Any]:
    """The stored values that a user's `nodata` stands for, in a packed variable.

    It is like the values that the user sees, which are real ones if `is_real`. But one that no
    height has, or that cannot be stored, may be meant either way.
    """
    if (
        nodata is None
        or not as_stored(nodata, np.dtype(np.float64))
        or math.isinf(float(nodata))
    ):
        return []
    is_sentinel = float(nodata) <= _SENTINEL
    candidates = [float(nodata)] * (is_sentinel or not is_real)
    value = (float(nodata) - packed[1]) / packed[0]
    if is_real or is_sentinel or not as_stored(nodata, stored):
        is_whole = abs(value - round(value)) < 0.01
        candidates += [value] if stored.kind == "f" else [round(value)] * is_whole
    return candidates


def decoder_of(variable: Variable, nodata: Any = None, instead: bool = False) -> Decoder:
    """From what a variable gives to real values and NULL.

    `nodata` is a further value for NULL or, with `instead`, the only one.
    """
    stored = np.dtype(variable.applied.get("dtype", variable.dtype)).newbyteorder("=")
    is_unpacked = packing(variable.applied) != (1, 0)
    is_unsigned = _is_unsigned({**variable.applied, **variable.attrs}, stored)
    nulls = _declared_nulls(variable, stored)
    bounds = _valid_range(variable, stored)
    if instead and nodata is not None:
        nulls = []
        bounds = [None, None]
    if is_unsigned:
        nulls, bounds = ([_unsigned(v, stored) for v in part] for part in (nulls, bounds))
    scale, offset = packing(variable.attrs)
    if is_unpacked:
        nulls += _nodata_as_stored(nodata, stored, packing(variable.applied), is_real=True)
        rules = Decoder(stored, tuple(v for v in nulls if v == v), gaps=_as_gaps(*bounds))
        gaps = _after_unpacking(rules, stored, *packing(variable.applied))
        return replace(Decoder.of(variable.dtype, [nodata], scale, offset), gaps=gaps)
    dtype = variable.dtype
    if _is_unsigned(variable.attrs, dtype):
        given = None if nodata is None else next(iter(as_stored(nodata, dtype)), nodata)
        nodata = given and _unsigned(float(given), dtype)
        dtype = np.dtype(f"u{dtype.itemsize}")
    if (scale, offset) != (1, 0):
        nulls += _nodata_as_stored(nodata, dtype, (scale, offset), is_real=False)
    decoder = Decoder.of(dtype, [nodata, *nulls], scale, offset)
    return replace(decoder, gaps=_as_gaps(*bounds))
