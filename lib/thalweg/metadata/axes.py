"""Which of a variable's dimensions are x and y, and the coordinates along them."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from thalweg.grid.units import Unit, unit_named
from thalweg.metadata.variables import Variable, numbers
from thalweg.native.types import Array

#: Names and standard names of the two axes; those that start with l are in degrees.
_NAMES = {
    "x": ("x", "xc", "lon", "long", "longitude", "east", "easting", "projection_x_coordinate"),
    "y": ("y", "yc", "lat", "latitude", "north", "northing", "projection_y_coordinate"),
}
_ROTATED = {"grid_longitude": "x", "grid_latitude": "y"}
_DEGREES = re.compile(r"degrees?[_ ]?(?:(?P<x>e|east)|(?P<y>n|north))")
#: The greatest longitude and latitude; whatever goes beyond is misnamed.
_MOST_DEGREES = {"x": 720, "y": 90.5}


@dataclass(frozen=True)
class Axis:
    """The coordinates of the centres of cells along one dimension."""

    #: Its place in the array's shape, and the variable that it is from, if any.
    number: int
    name: Hashable | None
    values: Array
    degrees: bool = False
    unit: Unit | None = None
    #: How far the type in which they were stored may have moved them.
    rounding: float = 0
    #: Whether its degrees are about another pole.
    is_rotated: bool = False

    @property
    def step(self) -> float:
        """The mean distance from one to the next, with its sign; 0 if there is only one."""
        return float(self.values[-1] - self.values[0]) / max(1, self.values.size - 1)

    @property
    def is_even(self) -> bool:
        """Whether they are evenly spaced."""
        even = self.values[0] + self.step * np.arange(self.values.size)
        return bool(abs(self.values - even).max() <= abs(self.step) / 50 + self.rounding)


def _role(name: Hashable, attrs: Mapping[str, Any]) -> tuple[str | None, bool]:
    """Whether a coordinate is x or y, and whether it says that it is in degrees."""
    units = str(attrs.get("units", "")).lower()
    if compass := _DEGREES.fullmatch(units):
        return compass.lastgroup, True
    for word in (attrs.get("standard_name"), attrs.get("axis"), name):
        word = str(word).lower()
        role = next((r for r, names in _NAMES.items() if word in names), _ROTATED.get(word))
        if role is not None:
            is_named = word.startswith("l") and unit_named(units) is None
            return role, is_named or units.startswith("degree")
    return None, False


def mapping(variable: Variable) -> Mapping[str, Any] | None:
    """The attributes that describe a variable's grid; None if it names some that are lost."""
    named = variable.attrs.get("grid_mapping") or variable.applied.get("grid_mapping")
    for name in filter(None, (named, "spatial_ref", "crs")):
        # The long form is "mapping: x y".
        if (grid_mapping := variable.sibling(str(name).partition(":")[0])) is not None:
            return grid_mapping.attrs
    return None if named else {}


def geotransform(variable: Variable) -> list[float] | None:
    """GDAL's six numbers, if the variable or its grid mapping has some that say anything."""
    attrs = {**variable.attrs, **(mapping(variable) or {})}
    transform = numbers(attrs.get("GeoTransform"))
    if len(transform) != 6 and len(affine := numbers(attrs.get("transform"))) in (6, 9):
        transform = [affine[i] for i in (2, 0, 1, 5, 3, 4)]
    return transform if len(transform) == 6 and transform != [0, 1, 0, 0, 0, 1] else None


def _axis(variable: Variable, name: Hashable, other: Variable) -> tuple[str, Axis] | None:
    """`other` as an axis of `variable`, with its role, if it is one."""
    role, degrees = _role(name, other.attrs)
    along = other.dimensions[0] if other.dimensions else name
    if role is None or len(other.shape) != 1 or along not in variable.dimensions:
        return None
    number = variable.dimensions.index(along)
    if other.dtype.kind not in "iuf" or other.shape != (variable.shape[number],):
        return None
    stored = other.read()
    values = stored.astype(np.float64) * other.attrs.get("scale_factor", 1)
    values += other.attrs.get("add_offset", 0)
    if not (values.size and np.isfinite(values).all()):
        return None
    degrees = degrees and abs(values).max() <= _MOST_DEGREES[role]
    if degrees and role == "x" and (abs(np.diff(values)) > 180).any():
        values = np.unwrap(values, period=360)
    rounding = 0.0
    if stored.dtype.kind == "f":
        # Coordinates that were once 32-bit floats keep their rounding in a wider type.
        with np.errstate(over="ignore"):
            narrow = stored.astype(np.float32)
        original = narrow if (narrow == stored).all() else stored
        rounding = 2 * float(np.spacing(abs(original).max()))
    unit = unit_named(other.attrs.get("units"))
    is_rotated = str(other.attrs.get("standard_name")) in _ROTATED
    return role, Axis(number, name, values, bool(degrees), unit, rounding, is_rotated)


def _from_geotransform(variable: Variable) -> tuple[Axis, Axis] | None:
    transform = geotransform(variable)
    count = len(variable.shape)
    if transform is None or count < 2 or transform[2] or transform[4]:
        return None
    roles = [_role(name, {})[0] for name in variable.dimensions]
    is_named = "x" in roles and "y" in roles
    y, x = (roles.index("y"), roles.index("x")) if is_named else (count - 2, count - 1)
    return (
        Axis(y, None, transform[3] + transform[5] * (np.arange(variable.shape[y]) + 0.5)),
        Axis(x, None, transform[0] + transform[1] * (np.arange(variable.shape[x]) + 0.5)),
    )


def _companions(variable: Variable) -> dict[Hashable, Variable]:
    """The variables that may be its coordinates; those of its dimensions come first."""
    names = dict.fromkeys((*variable.dimensions, *variable.coordinates))
    return {name: other for name in names if (other := variable.sibling(name)) is not None}


def axes(variable: Variable) -> tuple[Axis, Axis] | None:
    """A variable's y and x, if it has coordinates for both, or else an upright GeoTransform."""
    by_role: dict[str, Axis] = {}
    for name, other in _companions(variable).items():
        if axis := _axis(variable, name, other):
            by_role.setdefault(*axis)
    if len(by_role) == 2 and by_role["x"].number != by_role["y"].number:
        return by_role["y"], by_role["x"]
    return _from_geotransform(variable)


def is_askew(variable: Variable, both_axes: tuple[Axis, Axis] | None) -> bool:
    """Whether its rows do not run east and west, or it has only a coordinate for each cell."""
    transform = geotransform(variable)
    if transform is not None and len(variable.shape) >= 2:
        rows, cols = variable.shape[-2:]
        drifts = abs(transform[2]) * rows, abs(transform[4]) * cols
        if drifts[0] > abs(transform[1]) / 100 or drifts[1] > abs(transform[5]) / 100:
            return True
    only_count = all(
        axis.unit is None and not axis.degrees and axis.values[0] in (0, 1) and axis.step == 1
        for axis in both_axes or ()
    )
    return only_count and any(
        len(other.shape) == 2 and _role(name, other.attrs)[0]
        for name, other in _companions(variable).items()
    )
