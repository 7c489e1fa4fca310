"""Making a terrain drain while moving little earth."""

import functools
import math

import numpy as np

from thalweg.earthwork.breach import breach, check_reach
from thalweg.earthwork.enforce import enforce
from thalweg.earthwork.keep import Least, keep
from thalweg.errors import require
from thalweg.flood.fill import fill
from thalweg.grid.frame import Frame, Lines
from thalweg.jobs import common
from thalweg.jobs.common import Number
from thalweg.jobs.job import Job
from thalweg.jobs.options import Option, Output
from thalweg.label.places import mark
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.transfer.product import Products, labelled
from thalweg.transfer.source import load_elevation
from thalweg.transfer.style import Style
from thalweg.transfer.tables import Table

KEEPS = "keep_depth", "keep_area", "keep_volume"
_COLUMNS = dict.fromkeys(("sink", "parent"), "integer") | dict.fromkeys(
    ("east", "north", "bottom", "spill", "depth", "area", "volume"), "real"
)


def _measure(label: str, section: str, detail: str = "") -> Number:
    return Number("number", label, detail, least=0, section=section)


def _change(after: Layer, before: Layer, tile: int) -> Array:
    return after.get(tile) - before.get(tile)


class Condition(Job):
    """Makes a terrain drain by burns, short breaches, and a fill that keeps real sinks."""

    module = "r.thalweg.condition"
    keywords = "depressions", "breach", "burn", "lidar"

    elevation = common.ELEVATION
    depression = common.DEPRESSION
    walls: Option[Lines | None] = Option("lines", "Levees and known divides", section="Lines")
    wall_height = _measure("Height by which walls are raised", "Lines")
    burn: Option[Lines | None] = Option(
        "lines",
        "Streams and culverts",
        "Each is made to descend from its higher end",
        section="Lines",
    )
    burn_depth = _measure("Depth by which burned lines are lowered further", "Lines")
    max_length = _measure(
        "Length in meters of the longest breach", "Breach", "Default: no pit is breached"
    )
    max_depth = _measure("Depth of the deepest cut of a breach", "Breach")
    keep_depth = _measure("Least depth of a depression that is kept", "Keep")
    keep_area = _measure("Least area of a depression that is kept", "Keep", "In square meters")
    keep_volume = _measure(
        "Least volume of a depression that is kept", "Keep", "In cubic meters"
    )
    holes = common.HOLES
    border = common.BORDER
    output = Output(
        "raster", "Conditioned elevation", style=common.surface_style("Conditioned elevation")
    )
    change = Output(
        "raster",
        "Output minus input",
        style=Style("Change by conditioning", "elevation units", "change"),
    )
    sinks = Output(
        "raster",
        "The lowest cell of each kept depression",
        "For the option depression of any module",
        style=Style("Real sinks", "sink", "random"),
    )
    table = Output("table", "The kept depressions")

    def check(self) -> None:
        for name in ("wall_height", "burn_depth", "max_length"):
            require(getattr(self, name) != math.inf, f"{name} must be finite")
        for name, needed in (
            ("wall_height", "walls"),
            ("burn_depth", "burn"),
            ("max_depth", "max_length"),
        ):
            given = getattr(self, name) is not None
            require(
                not given or getattr(self, needed) is not None,
                f"{name} has no effect without {needed}",
            )
        require(self.walls is None or self.wall_height is not None, "walls needs wall_height")
        require(self.max_length != 0, "max_length must be above 0")

    @property
    def least(self) -> Least | None:
        """What a depression must reach, if any is to be kept."""
        given = [getattr(self, name) for name in KEEPS]
        return None if given == [None] * 3 else Least(*(value or 0 for value in given))

    @property
    def measures(self) -> bool:
        return bool(self.max_length or self.keep_area or self.keep_volume or self.table)

    def run(self, work: Work, frame: Frame) -> Products:
        return self.condition(work, frame)[0]

    def condition(self, work: Work, frame: Frame) -> tuple[Products, Layer, Layer]:
        """The products, the conditioned terrain, and its outlets with the new sinks."""
        if self.max_length is not None:
            check_reach(work, frame.geometry, self.max_length)
        surface, products = load_elevation(work, self.elevation), self.products()
        z, outlets = surface.layer, common.outlets_of(work, self, surface)

        def is_spent(layer: Layer) -> bool:
            return layer is not surface.layer or not self.change

        def advanced(layer: Layer) -> Layer:
            if is_spent(z):
                z.drop()
            return layer

        if self.walls is not None or self.burn is not None:
            z = advanced(
                enforce(
                    work, z, self.walls, self.wall_height or 0, self.burn, self.burn_depth or 0
                )
            )
        if self.max_length is not None:
            depth = math.inf if self.max_depth is None else self.max_depth
            z = advanced(breach(work, z, outlets, frame.geometry, self.max_length, depth))
        if self.least is None:
            z, rows = (
                fill(work, z, outlets, is_spent(z)),
                dict.fromkeys(("row", "column", *_COLUMNS), np.empty(0, np.int64)),
            )
        else:
            filled, rows = keep(work, z, outlets, frame.geometry, self.least)
            z = advanced(filled)
        rows["east"], rows["north"] = frame.coordinates(rows["row"], rows["column"])
        products.add("output", z.dtype, z.get)
        products.add("change", z.dtype, functools.partial(_change, z, surface.layer))
        if self.sinks:
            cells = np.column_stack([rows["row"], rows["column"]])
            products.add(
                "sinks",
                np.int32,
                functools.partial(labelled, mark(work, cells, rows["sink"]).get),
            )
        products.add_records("table", Table(_COLUMNS, lambda: iter([rows])))
        return products, z, outlets
