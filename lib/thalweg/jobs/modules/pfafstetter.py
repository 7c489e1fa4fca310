"""Pfafstetter codes, from directions or from a terrain."""

import colorsys
import functools

import numpy as np

from thalweg.errors import ThalwegError, require
from thalweg.grid.frame import Frame, Points
from thalweg.jobs import common, gauges
from thalweg.jobs.common import Flag, Number, Places, RasterInput
from thalweg.jobs.drainage import Drainage
from thalweg.jobs.job import Job
from thalweg.jobs.options import Option, Output
from thalweg.label.pfafstetter.basins import CELL_DIGITS, MOST_DIGITS, code
from thalweg.label.pfafstetter.network import Network, choose
from thalweg.schedule.work import Work
from thalweg.transfer.product import Products
from thalweg.transfer.shapes import Areas
from thalweg.transfer.source import load_weight
from thalweg.transfer.style import Ramp, Style
from thalweg.transfer.tables import Columns, Spool, Table

_COLUMNS = {
    "cat": "integer",
    "basin": "integer",
    "code": "digits",
    "area": "real",
    "up_area": "real",
    "east": "real",
    "north": "real",
    "downstream": "integer",
}
#: Bytes per block cell that coding a tile's tributaries can need on each thread.
_STACK_BYTES = 64
# For each digit; tributaries, which are even, are darker than the interbasins between.
_HUES = (0, 0.12, 0.58, 0.22, 0.98, 0.46, 0.74, 0.05, 0.33, 0.84)
_SHADES = (0, 0.2, -0.2, 0.08, -0.08, 0.24, -0.14, 0.13, -0.02, 0.17)
_UNITS = Style("Pfafstetter units", "number in the table", "random")


def _code_style(job: "Pfafstetter") -> Style:
    """A hue for the first digit, and shades for two more."""
    if job.depth == 0:
        return _UNITS
    shown = min(job.depth, 3)
    span = 10 ** (job.depth - shown)
    ramp: Ramp = []
    for prefix in range(10**shown):
        first, second, third = map(int, str(prefix).zfill(shown).ljust(3, "0"))
        light = 0.55 + _SHADES[second] + 0.35 * _SHADES[third]
        hue = (_HUES[first] + 0.008 * second) % 1
        shade = colorsys.hls_to_rgb(hue, light, (0.75, 0.5)[first % 2] * (first > 0))
        red, green, blue = (round(255 * part) for part in shade)
        ends = prefix * span, (prefix + 1) * span - 1
        ramp += [(value, (red, green, blue)) for value in ends]
    return Style("Pfafstetter codes", f"code of {job.depth} digits", ramp)


def _keep_rows(spool: Spool, frame: Frame, rows: Columns) -> None:
    rows["east"], rows["north"] = frame.coordinates(rows.pop("row"), rows.pop("column"))
    spool.append(rows)


def _check_inside(points: Points, frame: Frame) -> None:
    require(len(points), "There are no outlet points")
    for outside in np.flatnonzero(~frame.contains(points.places))[:1]:
        raise ThalwegError(f"The outlet at {points.name(outside)} is outside the region")


class Pfafstetter(Job):
    """Gives every cell the nested Pfafstetter code of its basin."""

    module = "r.pfafstetter"
    keywords = "watershed", "basin", "drainage"
    default_outputs = "output", "basin"
    either = "elevation", "direction"

    direction = common.D8
    input_format = common.INPUT_FORMAT
    accumulation = RasterInput(
        "raster",
        "Drainage areas",
        "Default: areas are computed from the directions",
        exact=True,
    )
    elevation = RasterInput("raster", "Elevation", "Instead of direction")
    depression = common.DEPRESSION
    output = Output("raster", "Codes", style=_code_style)
    basin = Output(
        "raster",
        "Basin numbers",
        "1 is the largest",
        style=Style("Basins, by size", "rank", "random"),
    )
    unit = Output("raster", "Each cell's row in the table", style=_UNITS, library_only=True)
    vector = Output("polygons", "The units")
    table = Output("table", "The units")
    depth: Option[int] = Option(
        "integer",
        "Number of digits in a code",
        "At most 15; with 0 codes have any length, and the map numbers the units",
        default=6,
    )
    threshold = Number(
        "number", "Size in cells of the smallest tributary that gets a code of its own", least=0
    )
    holes = common.HOLES
    border = common.BORDER
    coordinates = Places(
        "coordinates",
        "Coordinates of outlets",
        "Only what drains to them is coded",
        section="Outlets",
    )
    outlets = Places(
        "points",
        "Outlets",
        "Only what drains to them is coded",
        in_python="Pairs of row and column: code only what drains to these cells.",
        section="Outlets",
    )
    snap: Option[float] = Option(
        "number",
        "Distance within which an outlet moves to the largest flow",
        "In map units",
        in_python="How far an outlet may move, in the unit of `geometry`, or in cells "
        "without one.",
        default=0,
        section="Outlets",
    )
    coast = Flag(
        "flag",
        "Code the coast of each land mass as one river",
        "Its outlets are the tributaries, clockwise",
        letter="c",
    )

    def check(self) -> None:
        common.check_border(self, "direction")
        has_outlets = common.joined(self.coordinates, self.outlets) is not None
        require(0 <= self.snap < np.inf, f"snap={self.snap:g} must be a distance of 0 or more")
        require(has_outlets or not self.snap, "snap has no effect without outlets to move")
        require(
            self.accumulation is None or self.direction is not None,
            "accumulation needs the direction map that it was made from",
        )
        require(
            self.depth in range(MOST_DIGITS + 1),
            f"depth={self.depth} must be from 0 to {MOST_DIGITS}, the most digits that a "
            "map can hold; with depth=0 the table has codes of any length",
        )
        require(
            not (self.coast and has_outlets),
            "A coast (-c) takes all outlets of a land mass, so outlets cannot be chosen",
        )

    def idle(self) -> dict[str, str]:
        return common.idle_routing(self, "direction")

    @property
    def measures(self) -> bool:
        return True

    def run(self, work: Work, frame: Frame) -> Products:
        points = common.joined(self.coordinates, self.outlets)
        if points is not None:
            _check_inside(points, frame)
        drainage = Drainage.of(work, frame, self, heights=False)
        codes = drainage.codes
        if points is not None and not self.snap:
            gauges.hint_at_snapping(drainage, points.places, points.name)
        given = load_weight(work, self.accumulation, halo=True)
        threshold = self.threshold or 0.0
        network = Network.of(work, codes, frame.geometry, given, threshold)
        if points is not None:
            chosen = choose(work, network, points, self.snap)
            network = Network.of(work, codes, frame.geometry, given, threshold, chosen)
        spool = Spool(work)
        keep = (
            functools.partial(_keep_rows, spool, frame) if self.table or self.vector else None
        )
        wanted = self.outputs & {"output", "basin", "unit"} | (
            {"unit"} if self.vector else set()
        )
        coded = code(work, network, self.depth, self.coast, wanted, keep)
        work.store.capacity -= _STACK_BYTES * work.tiling.block_size * work.threads
        products = self.products()
        table = Table(_COLUMNS, spool.chunks)
        output = np.int32 if self.depth <= CELL_DIGITS else np.float64
        products.add_together({"output": output, "basin": np.int32, "unit": np.int32}, coded)
        products.add_records("table", table)
        products.add_records("vector", Areas(_UNITS.title, table, coded.units))
        return products
