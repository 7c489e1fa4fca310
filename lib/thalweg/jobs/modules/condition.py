"""Making a terrain drain while moving little earth."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from thalweg.earthwork.breach import breach, check_reach
from thalweg.earthwork.enforce import Works, enforce
from thalweg.earthwork.keep import Least, keep_sinks
from thalweg.errors import require
from thalweg.flood.closing import close_borders
from thalweg.flood.fill import fill
from thalweg.grid.frame import Frame, Lines
from thalweg.hollows.hierarchy import Hierarchy, hierarchy_of
from thalweg.jobs import common
from thalweg.jobs.common import Flag, Number, Text
from thalweg.jobs.drainage import Drainage
from thalweg.jobs.job import Job
from thalweg.jobs.options import Option, Output
from thalweg.jobs.terrain import load_terrain, open_outlets
from thalweg.label.places import mark
from thalweg.route.flats import route
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.transfer.product import Products
from thalweg.transfer.rendering import difference, labelled
from thalweg.transfer.style import HEIGHTS, Style
from thalweg.transfer.tables import Columns, Table

_AMOUNTS = {"wall": "wall_height", "burn": "burn_depth"}
KEEPS = "keep_depth", "keep_area", "keep_volume"
COLUMNS = dict.fromkeys(("sink", "parent"), "integer") | dict.fromkeys(
    ("east", "north", "bottom", "spill", "depth", "area", "volume"), "real"
)
#: From the breached terrain and its outlets to its hierarchy. It may go on using that terrain.
Ponding = Callable[[Layer, Layer], Hierarchy]


def _measure(label: str, section: str, detail: str = "") -> Number:
    return Number("number", label, detail, least=0, section=section)


def _works(
    lines: Lines, prefix: str, source: str, column: str | None, amount: float | None
) -> Works:
    """Walls or burns, by the options whose names start with `prefix`."""
    amounts = np.full(len(lines), amount or 0.0)
    z = None
    if source == "z":
        z = lines.z
        has_z = z is not None and bool(np.nan_to_num(z).any())
        require(has_z, f"{prefix}_from=z needs lines with heights, and {lines.name} has none")
    if column is not None:
        values = lines.reals(column)
        is_blank = np.isnan(values)
        require(
            not is_blank.any() or (amount is not None and not is_blank.all()),
            f"{lines.name} has no number in {column} for {is_blank.sum()} of "
            f"{len(lines)} lines; "
            f"give them one, or give {_AMOUNTS[prefix]}= for those",
        )
        if source == "level":
            z = values.repeat(np.diff(lines.offsets))
        else:
            require(not (values < 0).any(), f"{column} of {lines.name} cannot be negative")
            amounts = np.where(is_blank, amounts, values)
    return Works(replace(lines, z=z), amounts)


@dataclass(frozen=True)
class Conditioned:
    """What conditioning leaves for the stages after it."""

    products: Products
    z: Layer
    #: The edge cells and real sinks, with the new ones.
    outlets: Layer
    #: The same terrain without what only steers the water, if that was asked for.
    ground: Layer

    def routed(self, work: Work, frame: Frame, flats: str) -> Drainage:
        """Its flow, over the heights of `ground`."""
        directions = route(work, self.z, self.outlets, frame.geometry, flats=flats)
        return Drainage(work, frame, directions.codes, self.ground)


class Condition(Job):
    """Makes a terrain drain by burns, short breaches, and a fill that keeps real sinks."""

    module = "r.thalweg.condition"
    keywords = "depressions", "breach", "burn", "lidar"
    default_outputs = "output"

    elevation = common.ELEVATION
    depression = common.DEPRESSION
    walls: Option[Lines | None] = Option(
        "lines",
        "Levees and known divides",
        in_python="Levees and known divides: lines, each a list of pairs of row and column; or "
        "shapes in the input's coordinates; or a table with those in its column geometry.",
        section="Lines",
    )
    wall_height = _measure("Height by which walls are raised", "Lines")
    wall_from = Text(
        "text",
        "What the top of a wall is measured from",
        default="ground",
        choices={
            "ground": "The terrain, by the height in wall_column or wall_height",
            "level": "The elevation in wall_column",
            "z": "The line's own Z",
        },
        section="Lines",
    )
    wall_column: Option[str | None] = Option(
        "text",
        "Column of walls with their heights or levels",
        column_of="walls",
        section="Lines",
    )
    burn: Option[Lines | None] = Option(
        "lines",
        "Streams, culverts and lakes",
        "Lines are joined and made to descend; polygons are levelled",
        in_python="Streams, culverts and lakes, given as walls are. Lines are joined and "
        "made to descend; polygons are levelled.",
        section="Lines",
    )
    burn_depth = _measure("Depth by which burned lines are lowered further", "Lines")
    burn_from = Text(
        "text",
        "What the bed of a burn is measured from",
        default="ground",
        choices={
            "ground": "The terrain, by the depth in burn_column or burn_depth",
            "level": "The elevation in burn_column",
            "z": "The line's own Z",
        },
        section="Lines",
    )
    burn_column: Option[str | None] = Option(
        "text", "Column of burn with their depths or levels", column_of="burn", section="Lines"
    )
    max_length = _measure(
        "Length in meters of the longest breach", "Breach", "Default: no pit is breached"
    )
    max_depth = _measure("Depth of the deepest cut of a breach", "Breach")
    keep_depth = _measure("Least depth of a depression that is kept", "Keep")
    keep_area = _measure("Least area of a depression that is kept", "Keep", "In square meters")
    keep_volume = _measure(
        "Least volume of a depression that is kept", "Keep", "In cubic meters"
    )
    z_units = common.Z_UNITS
    holes = common.HOLES
    border = common.BORDER
    output = Output(
        "raster", "Conditioned elevation", style=common.surface_style("Conditioned elevation")
    )
    change = Output(
        "raster",
        "Output minus input",
        style=Style("Change by conditioning", HEIGHTS, "change"),
    )
    sinks = Output(
        "raster",
        "The lowest cell of each kept depression",
        "For the option depression of any module",
        style=Style("Real sinks", "sink", "random"),
    )
    table = Output("table", "The kept depressions")
    no_fill = Flag("flag", "Leave the depressions that remain, with no final fill", letter="n")

    def check(self) -> None:
        for name in ("wall_height", "burn_depth", "max_length"):
            require(getattr(self, name) != math.inf, f"{name} must be finite")
        for name, needed in (
            ("wall_height", "walls"),
            ("wall_column", "walls"),
            ("burn_depth", "burn"),
            ("burn_column", "burn"),
            ("max_depth", "max_length"),
        ):
            given = getattr(self, name) is not None
            require(
                not given or getattr(self, needed) is not None,
                f"{name} has no effect without {needed}",
            )
        has_top = self.wall_height is not None or self.wall_column or self.wall_from != "ground"
        require(
            self.walls is None or has_top, "walls needs wall_height, wall_column or wall_from=z"
        )
        for prefix in _AMOUNTS:
            source = getattr(self, f"{prefix}_from")
            column = getattr(self, f"{prefix}_column")
            require(source != "level" or column, f"{prefix}_from=level needs {prefix}_column")
        require(self.max_length != 0, "max_length must be above 0")

    def idle(self) -> dict[str, str]:
        lines = {"wall_from": "walls", "burn_from": "burn"}
        return {
            name: f"without {of}=" for name, of in lines.items() if getattr(self, of) is None
        }

    @property
    def unknown_heights(self) -> str | None:
        return "meters" if self.keep_volume or (self.table and self.least) else None

    @property
    def least(self) -> Least | None:
        """What a depression must reach, if any is to be kept."""
        given = [getattr(self, name) for name in KEEPS]
        return None if given == [None] * 3 else Least(*(value or 0 for value in given))

    @property
    def measures(self) -> bool:
        return bool(self.max_length or self.keep_area or self.keep_volume or self.table)

    def run(self, work: Work, frame: Frame) -> Products:
        return self.condition(work, frame).products

    def _lines(self) -> list[Works | None]:
        """The walls and the burns."""
        walls = burns = None
        if self.walls is not None:
            walls = _works(
                self.walls, "wall", self.wall_from, self.wall_column, self.wall_height
            )
        if self.burn is not None:
            burns = _works(self.burn, "burn", self.burn_from, self.burn_column, self.burn_depth)
        return [walls, burns]

    def _breached(self, work: Work, frame: Frame, z: Layer, outlets: Layer) -> Layer:
        """A new terrain, or `z` itself if nothing is breached."""
        if self.max_length is None:
            return z
        depth = math.inf if self.max_depth is None else self.max_depth
        return breach(work, z, outlets, frame.geometry, self.max_length, depth)

    def _ground(
        self, work: Work, frame: Frame, raw: Layer, lines: list[Works | None], outlets: Layer
    ) -> Layer:
        """The terrain drained to the same outlets, with no wall's height or burn's depth."""
        bare = (works and works.without_amounts() for works in lines)
        z = enforce(work, raw, frame.geometry, *bare)
        z = self._breached(work, frame, z, outlets)
        return fill(work, z, outlets)

    def _load(self, work: Work, frame: Frame) -> tuple[Layer, Layer]:
        """The terrain as it is given, and its outlets."""
        surface = load_terrain(work, self, frame)
        return surface.layer, open_outlets(work, self, surface)

    def _keep(
        self, work: Work, frame: Frame, z: Layer, outlets: Layer, ponding: Ponding | None
    ) -> Columns:
        """Add the kept sinks to `outlets`, and return their rows."""
        hierarchy = None if ponding is None else ponding(z, outlets)
        if self.least is None:
            return dict.fromkeys(("row", "column", *COLUMNS), np.empty(0, np.int64))
        hierarchy = hierarchy or hierarchy_of(work, z, outlets, frame.geometry)
        with work.phase("keep", "Measuring depressions..."):
            return keep_sinks(hierarchy, outlets, self.least, self.heights.meters)

    def condition(
        self,
        work: Work,
        frame: Frame,
        with_ground: bool = False,
        ponding: Ponding | None = None,
    ) -> Conditioned:
        """Take all steps. Each terrain is freed as the next replaces it."""
        lines = self._lines()
        if self.max_length is not None:
            check_reach(work, frame.geometry, self.max_length)
        z, outlets = self._load(work, frame)
        is_steered = with_ground and any(works.amounts.any() for works in filter(None, lines))
        raw = z if self.change or is_steered else None
        if any(lines):
            z = enforce(work, z, frame.geometry, *lines)
        if self.border == "closed":
            close_borders(work, z, outlets, 8)
        z = self._breached(work, frame, z, outlets)
        sinks = self._keep(work, frame, z, outlets, ponding)
        if not self.no_fill:
            z = fill(work, z, outlets, last=z is not raw and ponding is None)
        ground = self._ground(work, frame, raw, lines, outlets) if raw and is_steered else z
        return Conditioned(self._offer(work, frame, raw, z, sinks), z, outlets, ground)

    def _offer(
        self, work: Work, frame: Frame, raw: Layer | None, z: Layer, rows: Columns
    ) -> Products:
        products = self.products()
        rows["east"], rows["north"] = frame.coordinates(rows["row"], rows["column"])
        products.add("output", z.dtype, z.get)
        if raw is not None:
            products.add("change", z.dtype, difference(work.tiling, z.get, raw.get))
        if self.sinks:
            sinks = mark(work, np.column_stack([rows["row"], rows["column"]]), rows["sink"])
            products.add("sinks", np.int32, labelled(work.tiling, sinks.get))
        products.add_records("table", Table(COLUMNS, lambda: iter([rows])))
        return products
