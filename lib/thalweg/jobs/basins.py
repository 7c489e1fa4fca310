"""The watersheds of chosen points, or of every place where water leaves."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from thalweg.accumulate.doubt import doubtful
from thalweg.errors import require
from thalweg.grid.formats import NULL_INT
from thalweg.grid.frame import Frame
from thalweg.jobs import common, gauges
from thalweg.jobs.common import Flag, Number, Places, Text
from thalweg.jobs.drainage import Drainage
from thalweg.jobs.gauges import Gauges
from thalweg.jobs.job import Job
from thalweg.jobs.options import Option, Output
from thalweg.label.basins.outlets import Outlets, chosen, natural
from thalweg.label.basins.paths import longest_paths
from thalweg.label.basins.survey import survey
from thalweg.label.vertices import draw
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Values
from thalweg.store.table import PagedTable, row_chunks
from thalweg.transfer.product import Products, labelled
from thalweg.transfer.shapes import Areas, Parts, Shapes, spooled_lines
from thalweg.transfer.style import Style
from thalweg.transfer.tables import Columns, Spool, Table
from thalweg.tree.flow import Upstream, constant

RECORDS = "vector", "snapped", "longest", "table"
_REALS = "east", "north", "moved", "area", "up_area", "longest", "slope_10_85"
_COLUMNS = (
    {"cat": "integer", "id": "text", "downstream": "integer"}
    | dict.fromkeys(_REALS, "real")
    | {"incomplete": "integer", "status": "text"}
)


def _as_categories(numbers: Values, cats: Array, tile: int) -> Array:
    return cats.take(numbers(tile))


def _lengths(ends: Upstream, tile: int) -> Array:
    numbers, lengths = ends.together(tile)
    return np.where(numbers > 0, lengths, np.nan)


def _rows(
    drainage: Drainage,
    table: PagedTable,
    runs: PagedTable | None,
    numbers: Array,
    known: Columns,
) -> Columns:
    """Some rows as users see them; `known` has all that is known of chosen points."""
    found = table.get(
        numbers, ("position", "downstream", "up_area", "others", "longest", "doubt")
    )
    row, column = np.divmod(found["position"], drainage.frame.cols)
    rows = {
        "cat": numbers,
        "id": np.full(numbers.size, "", object),
        "downstream": found["downstream"],
        "row": row + 0.5,
        "column": column + 0.5,
        "moved": np.zeros(numbers.size),
        "slope_10_85": runs.get(numbers, ["slope"])["slope"]
        if runs
        else np.full(numbers.size, np.nan),
        "incomplete": found["doubt"].astype(np.int64),
        "status": np.full(numbers.size, "ok", object),
    } | {name: values[numbers - 1] for name, values in known.items()}
    if known:
        rows["downstream"] = known["cat"][found["downstream"] - 1] * (found["downstream"] > 0)
    rows["east"], rows["north"] = drainage.frame.coordinates(
        rows["row"] - 0.5, rows["column"] - 0.5
    )
    present = np.where(np.isnan(rows["moved"]), np.nan, 1)
    rows["area"] = (found["up_area"] - found["others"]) * drainage.square_meters * present
    rows["up_area"] = found["up_area"] * drainage.square_meters * present
    return rows | {"longest": found["longest"] * present}


def _points(spool: Spool) -> Iterator[Parts]:
    for rows in spool.chunks():
        cells = np.column_stack([rows["row"], rows["column"]])
        yield Parts.points(np.where(np.isnan(rows["moved"])[:, None], np.nan, cells))


class Basins(Job):
    """Finds the watershed and the longest flow path of each outlet."""

    module = "r.thalweg.basins"
    keywords = "watershed", "basin", "outlet", "gauge"
    either, combined = ("elevation", "direction"), True

    elevation = common.ROUTED
    direction = common.D8
    input_format = common.INPUT_FORMAT
    accumulation = common.FLOWS
    depression = common.DEPRESSION
    coordinates = Places("coordinates", "Coordinates of outlets", section="Outlets")
    outlets = Places(
        "points", "Outlets", "Default: every place where water leaves", section="Outlets"
    )
    id_column: Option[str | None] = Option(
        "text", "Column of outlets with their identifiers", section="Outlets"
    )
    area_column: Option[str | None] = Option(
        "text",
        "Column of outlets with their upstream areas",
        "In square kilometers, for snap_to=area",
        section="Outlets",
    )
    snap: Option[float] = Option(
        "number",
        "Distance in meters within which an outlet moves",
        default=0,
        least=0,
        section="Outlets",
    )
    snap_to = Text(
        "text",
        "Where an outlet moves",
        default="largest",
        choices={
            "largest": "To the largest flow",
            "stream": "To the nearest cell whose accumulation is above threshold",
            "area": "To the upstream area that is nearest in ratio to that of area_column",
        },
        section="Outlets",
    )
    threshold = Number(
        "number", common.THRESHOLD.label, "For snap_to=stream", section="Outlets"
    )
    holes = common.HOLES
    border = common.BORDER
    basin = Output(
        "raster",
        "Basins",
        "The first outlet on each cell's path",
        style=Style("Basins of outlets", "outlet", "random"),
    )
    vector = Output("polygons", "The basins as polygons")
    snapped = Output("points", "The outlets, where they have moved to")
    longest = Output("lines", "The longest flow path of each whole basin")
    table = Output("table", "The outlets")
    upstream_length = Output(
        "raster",
        "Length of the longest path that reaches each cell",
        style=Style("Longest upstream flow path", "meters", "flow"),
    )
    downstream_length = Output(
        "raster",
        "Length of the path to the first outlet",
        style=Style("Flow length to the outlet", "meters", "wetness"),
    )
    whole = Flag(
        "flag", "Draw each whole basin in vector, so that nested ones overlap", letter="w"
    )

    def check(self) -> None:
        common.check_border(self, "direction")
        has_points = self.coordinates is not None or self.outlets is not None
        require(self.snap < np.inf, "snap must be a finite distance")
        require(has_points or not self.snap, "snap has no effect without outlets to move")
        require(
            self.snap or self.snap_to == "largest",
            f"snap_to={self.snap_to} needs the distance snap=",
        )
        for rule, name in (("stream", "threshold"), ("area", "area_column")):
            given = getattr(self, name) is not None
            require(given or self.snap_to != rule, f"snap_to={rule} needs {name}")
            require(
                not given or self.snap_to == rule,
                f"{name} has no effect without snap_to={rule}",
            )
        require(
            self.id_column is self.area_column is None
            or (self.outlets is not None and self.coordinates is None),
            "id_column and area_column are columns of outlets, and need those alone",
        )
        require(self.vector or not self.whole, "Whole basins (-w) are drawn only in vector")

    @property
    def measures(self) -> bool:
        return bool(self.snap) or self.outputs != {"basin"}

    def gauges(self, frame: Frame) -> Gauges | None:
        """The chosen points, if there are any."""
        points = common.joined(self.coordinates, self.outlets)
        return None if points is None else Gauges.of(self, points, frame)

    def run(self, work: Work, frame: Frame) -> Products:
        chosen = self.gauges(frame)
        return self.derive(
            Drainage.of(work, frame, self, not self.outputs.isdisjoint(RECORDS)), chosen
        )

    def derive(
        self, drainage: Drainage, points: Gauges | None, flows: Values | None = None
    ) -> Products:
        """The products of some directions; `threshold` is about `flows`, if those are given."""
        work, products, known = drainage.work, self.products(), dict[str, Array]()
        if self.upstream_length:
            products.add("upstream_length", np.float64, drainage.longest)
        if self.outputs == {"upstream_length"}:
            return products
        if points is None:
            areas = drainage.areas()
            with work.phase("outlets", "Ranking outlets..."):
                outlets = natural(work, drainage.codes, areas)
        else:
            known = gauges.place(self, points, drainage, flows) | {
                "cat": points.cats,
                "id": points.ids,
            }
            good = np.flatnonzero(~np.isnan(known["moved"]))
            cells = np.column_stack([known["row"], known["column"]])[good].astype(np.int64)
            outlets = chosen(work, drainage.codes, len(points.cats), cells, good + 1)
        with work.phase("basins", "Labelling basins...", passes=1 + products.wants(*RECORDS)):
            own = [outlets.block, *[constant(work.tiling, 0)] * self.downstream_length]
            along = drainage.steps if self.downstream_length else None
            ends = drainage.tree.upstream(*own, along=along, stop=outlets.block)
            kept = work.keep(ends, np.int32, 0, halo=True) if products.wants(*RECORDS) else None
        labels = cats = functools.partial(labelled, kept.get if kept else ends)
        if points is not None and points.cats[-1] > points.cats.size:
            keys = np.r_[NULL_INT, points.cats].astype(np.int32)
            cats = functools.partial(_as_categories, kept.get if kept else ends, keys)
        products.add("basin", np.int32, cats)
        products.add("downstream_length", np.float64, functools.partial(_lengths, ends))
        if kept is None:
            return products
        table = self._table(drainage, outlets, kept, known, products)
        shapes = Areas("Basins of outlets", table, cats)
        if points is not None and self.whole:
            parents = np.searchsorted(
                points.cats, np.r_[0, table.whole()["downstream"]], "right"
            )
            shapes = replace(
                shapes, labels=labels, parents=np.asarray(parents), keys=points.cats
            )
        if points is not None:
            points.doubt_areas(table, work.listener)
        products.add_records("vector", shapes)
        return products

    def _table(
        self,
        drainage: Drainage,
        outlets: Outlets,
        basins: Layer,
        known: Columns,
        products: Products,
    ) -> Table:
        """Offer the table, the points and the lines."""
        work, spool, runs = drainage.work, Spool(drainage.work), None
        table, probes = (
            Table(_COLUMNS, spool.chunks),
            {"up_area": drainage.areas(), "longest": drainage.longest},
        )
        doubt = doubtful(work, drainage.codes)
        has_paths = self.longest or drainage.z is not None
        with contextlib.ExitStack() as stack:
            stack.enter_context(
                work.phase("table", "Measuring basins...", passes=1 + 4 * has_paths)
            )
            if has_paths:
                paths = longest_paths(
                    work, outlets, drainage.longest, drainage.steps, drainage.z
                )
                runs, cells = stack.enter_context(paths)
            if runs and self.longest:
                spans = (runs.get(rows, ("first", "end")) for rows in row_chunks(outlets.count))
                lines = (
                    line
                    for s in spans
                    for line in draw(cells, work.tiling.cols, s["first"], s["end"] - s["first"])
                )
                products.add_records(
                    "longest",
                    Shapes("Longest flow paths", "lines", table, spooled_lines(work, lines)),
                )
            surveyed = stack.enter_context(survey(work, outlets, basins, probes, doubt))
            for numbers in row_chunks(outlets.count):
                spool.append(_rows(drainage, surveyed, runs, numbers, known))
        products.add_records("table", table)
        products.add_records(
            "snapped", Shapes("Outlets", "points", table, functools.partial(_points, spool))
        )
        return table
