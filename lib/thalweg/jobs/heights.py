"""The unit of a terrain's heights, which slopes, volumes and the wetness index rest on."""

from typing import Any, NamedTuple

from thalweg.errors import ThalwegError
from thalweg.grid import units
from thalweg.grid.geometry import Geometry
from thalweg.grid.units import Unit, unit_named


class Heights(NamedTuple):
    """What is known of the heights of a job's `elevation`."""

    #: What they are said to be in, the likeliest first. A user's own word stands alone.
    said: tuple[Unit, ...]

    @classmethod
    def of(cls, job: Any) -> "Heights":
        """From the option `z_units`, or else from the terrain."""
        given = getattr(job, "z_units", None)
        if given is None:
            return cls(getattr(getattr(job, "elevation", None), "height_units", ()))
        if (unit := unit_named(given)) is None:
            raise ThalwegError(f"z_units={given} is no unit of length, such as {units.KNOWN}")
        return cls((unit,))

    @property
    def name(self) -> str | None:
        """The unit, if it is known."""
        return self.said[0].name if self.said else None

    @property
    def meters(self) -> float:
        """The metres in a unit. An unknown one is taken as the metre."""
        return self.said[0].meters if self.said else 1.0

    def in_map_units(self, geometry: Geometry) -> float:
        """The units of `geometry.measure` in a unit. An unknown one is taken as the same."""
        is_same = not self.said or self.said[0].is_like(geometry.scale)
        return 1.0 if is_same else self.meters / geometry.scale

    def warnings(self, geometry: Geometry, taken_as: str) -> list[str]:
        """Warnings for a job that measures with them, and otherwise takes them as something."""
        if len(self.said) > 1 and not self.said[0].is_like(self.said[1].meters):
            return [
                f"The elevation's heights are in {self.said[0].name} by its own word, which is "
                f"taken, but in {self.said[1].name} by its coordinate system; "
                "z_units= settles it"
            ]
        if not self.said and geometry.scale != 1:
            return [
                "The coordinates are not in meters, and nothing says what the heights are in, "
                f"so they are taken as {taken_as}; give z_units=feet or z_units=meters"
            ]
        return []
