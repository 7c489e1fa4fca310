"""The dates of the steps along a dimension, in any calendar."""

import datetime
import math
from typing import Any

import numpy as np

from thalweg.metadata.variables import Variable
from thalweg.transfer.series import Dates

#: The calendars that agree on every date since 1582.
_USUAL = "gregorian", "proleptic_gregorian"


def _of_moments(moments: list[Any]) -> Dates:
    """From cftime's dates."""
    texts = tuple(moment.isoformat(timespec="seconds") for moment in moments)
    is_usual = moments[0].calendar in _USUAL and min(texts) > "1583"
    return Dates(texts, "standard" if is_usual else moments[0].calendar)


def _decoded(times: Variable) -> Dates | None:
    """Raises ValueError for times that are not sound."""
    units = str(times.attrs.get("units", ""))
    is_counted = times.dtype.kind in "iuf" and " since " in units.lower()
    if not (is_counted or times.dtype.kind in "MO"):
        return None
    values = times.read().ravel()
    if (values != values).any():
        raise ValueError("some are missing")
    if values.dtype.kind == "M":
        rounded = (values + np.timedelta64(500, "ms")).astype("M8[s]")
        return Dates(tuple(np.datetime_as_string(rounded).tolist()))
    if not is_counted:
        return _of_moments(list(values)) if hasattr(values[0], "calendar") else None
    import cftime

    calendar = str(times.attrs.get("calendar", "standard")).lower()
    moments = cftime.num2date(values, units, calendar)
    return _of_moments(list(moments + datetime.timedelta(milliseconds=500)))


def dates_along(
    variable: Variable, axis: int | None, name: str, warnings: list[str]
) -> Dates | None:
    """Those of a variable's steps, if it has them. Without an `axis` it has one step."""
    along = () if axis is None else variable.dimensions[axis : axis + 1]
    for key in dict.fromkeys((*variable.dimensions, *variable.coordinates)):
        times = variable.sibling(key)
        if times is None:
            continue
        if axis is None:  # One step may have a dimension of its own, or only a coordinate.
            fits = math.prod(times.shape) == 1
        else:
            fits = len(times.shape) == 1 and (times.dimensions or (key,)) == along
        try:
            if fits and (dates := _decoded(times)):
                return dates
        except (ValueError, OverflowError) as error:
            warnings.append(
                f"The dates of {name} are left out, as they cannot be read: {error}"
            )
            break
    return None
