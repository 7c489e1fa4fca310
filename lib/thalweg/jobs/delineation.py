"""The two questions that an index answers: what drains to a point, and where its water goes."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from thalweg.errors import require
from thalweg.grid.d8 import SINK
from thalweg.index.basin import basin_outline
from thalweg.index.path import path_from
from thalweg.jobs import gauges
from thalweg.jobs.gauges import GaugeOptions, Placed
from thalweg.jobs.indexed import Indexed
from thalweg.jobs.job import Job
from thalweg.jobs.options import Output
from thalweg.label.places import sample
from thalweg.native.types import Array
from thalweg.transfer.product import Products
from thalweg.transfer.shapes import Areas, Parts, Shapes, spooled
from thalweg.transfer.tables import Columns, Spool, Table

_POINT = {"id": "text"} | dict.fromkeys(("east", "north", "moved", "up_area"), "real")
_BASIN = _POINT | {"status": "text"}
_PATH = (
    _POINT
    | dict.fromkeys(("length", "drop", "end_east", "end_north"), "real")
    | {"end": "digits", "status": "text"}
)
PROFILE = {"id": "text"} | dict.fromkeys(
    ("distance", "east", "north", "elevation", "up_area"), "real"
)


def _ids(ids: Array, cats: Array, job: GaugeOptions) -> Array:
    """Without identifiers of their own, points go by their numbers."""
    return ids if job.id_column else cats.astype(str).astype(object)


class PointJob(GaugeOptions, Job):
    """A question about some points of an `Indexed` terrain."""

    either = "coordinates", "outlets"
    combined = True

    outlets = copy.copy(GaugeOptions.outlets)
    outlets.detail = ""
    outlets.in_python = outlets.in_python.partition(" Default")[0]
    accumulation = copy.copy(GaugeOptions.accumulation)
    accumulation.detail = "Default: that of the run"
    threshold = copy.copy(GaugeOptions.threshold)
    threshold.detail = "For snap_to=stream. Default: the streams of the run"

    def check(self) -> None:
        self.check_snapping(has_network=True)

    def idle(self) -> dict[str, str]:
        idle = self.idle_snapping()
        if self.snap_to == "stream" and self.threshold is None:
            idle["accumulation"] = "without threshold="
        return idle

    @property
    def is_local(self) -> bool:
        return self.regions is None and self.accumulation is None

    @property
    def measures(self) -> bool:
        return True

    def answer(self, terrain: Indexed) -> Products:
        """The outputs that are wanted."""
        raise NotImplementedError

    def place(self, terrain: Indexed, warns_of_small: bool) -> Placed:
        """Its points, moved to their cells."""
        points = self.gauges(terrain.frame)
        assert points is not None
        network = None
        if self.snap_to == "stream" and self.threshold is None:
            network = terrain.others.network()
            require(network, "snap_to=stream needs threshold")
        return gauges.place(self, points, terrain, network, warns_of_small)

    def _rows(self, terrain: Indexed, placed: Placed) -> Columns:
        """The columns of `_BASIN`."""
        known = placed.columns
        east, north = terrain.frame.coordinates(known["row"] - 0.5, known["column"] - 0.5)
        areas = np.full(len(east), np.nan)
        cells = placed.points().places.astype(np.int64)
        areas[placed.good] = sample(terrain.work, terrain.areas(), cells)
        return {
            "id": _ids(placed.gauges.ids, placed.gauges.cats, self),
            "east": east,
            "north": north,
            "moved": known["moved"],
            "up_area": areas * terrain.square_meters,
            "status": known["status"],
        }


def _cells_of(terrain: Indexed, placed: Placed) -> Iterator[tuple[int, int] | None]:
    """Each point's row and column, or None if it has none; each is a step of the progress."""
    known = placed.columns
    for i, (row, col) in enumerate(zip(known["row"], known["column"], strict=True)):
        with terrain.work.aside():
            yield None if np.isnan(known["moved"][i]) else (int(row), int(col))
        terrain.work.advance(i + 1, len(known["row"]))


def _outline(terrain: Indexed, cell: tuple[int, int] | None) -> Parts:
    if cell is None:
        start = np.zeros(1, np.int64)
        return Parts(np.empty((0, 2)), (np.zeros(2, np.int64), start, start))
    polygons = basin_outline(terrain.work, terrain.index, *cell)
    own = np.array([0, len(polygons.labels)])
    return Parts(polygons.cells, (own, polygons.rings, polygons.vertices))


class Delineate(PointJob):
    """Finds the whole basin of each point at once, in a folder of `thalweg run`."""

    vector = Output("polygons", "The whole basins")
    table = Output("table", "The outlets")

    def answer(self, terrain: Indexed) -> Products:
        if self.regions is not None:
            return self._of_regions(terrain)
        return self.answer_at(terrain, self.place(terrain, warns_of_small=True))

    def answer_at(self, terrain: Indexed, placed: Placed) -> Products:
        """The same for points that have their cells."""
        products = self.products()
        rows = self._rows(terrain, placed)
        table = Table(_BASIN, lambda: iter([rows]))
        products.add_records("table", table)
        if self.vector:
            with terrain.work.phase("outline", "Finding outlines..."):
                outlines = (_outline(terrain, cell) for cell in _cells_of(terrain, placed))
                parts = spooled(terrain.work, outlines)
            products.add_records(
                "vector", Shapes("Basins of outlets", "polygons", table, parts)
            )
        return products

    def _of_regions(self, terrain: Indexed) -> Products:
        """Lakes are left to r.thalweg.basins, on the whole terrain."""
        from thalweg.jobs.modules.basins import Basins

        terrain.work.listener.note("Outlets that are areas take a pass over the whole terrain")
        given = {name: getattr(self, name) for name in GaugeOptions.options()}
        basins = Basins(**given, vector=True, whole=True)
        drainage = terrain.others.drainage()
        areas = basins.derive(drainage, basins.locate(drainage)).records["vector"]
        assert isinstance(areas, Areas)
        rows = areas.table.whole()
        rows["id"] = _ids(rows["id"], rows["cat"], self)
        table = Table(_BASIN, lambda: iter([rows]))
        products = self.products()
        products.add_records("table", table)
        if self.vector:
            products.add_records("vector", replace(areas.shapes(terrain.work), table=table))
        return products


class Trace(PointJob):
    """Follows the water from each point to its end, in a folder of `thalweg run`."""

    outlets = copy.copy(PointJob.outlets)
    outlets.label = "Points at which paths start"
    outlets.in_python = "Pairs of row and column, or a table of points."
    outlets.also = None

    vector = Output("lines", "The paths, drawn downstream")
    table = Output("table", "The paths")
    profile = Output("table", "Each cell of each path")

    def _follow(
        self, terrain: Indexed, cell: tuple[int, int], row: dict[str, Any], profiles: Spool
    ) -> Array:
        """Fill in a path's row, keep its profile if that is wanted, and return its cells."""
        work = terrain.work
        path = path_from(terrain.index, *cell)
        distances = path.distances(terrain.frame.geometry)
        east, north = terrain.frame.coordinates(*path.cells.T)
        measured = path.cells if self.profile else path.cells[[0, -1]]
        heights = terrain.others.heights()
        z = (
            np.full(len(measured), np.nan)
            if heights is None
            else sample(work, heights, measured)
        )
        row["length"] = distances[-1]
        row["drop"] = float(z[0]) - float(z[-1])
        row["end_east"] = east[-1]
        row["end_north"] = north[-1]
        row["end"] = "sink" if path.codes[-1] == SINK else "edge"
        if self.profile:
            areas = sample(work, terrain.areas(), path.cells) * terrain.square_meters
            ids = np.full(len(areas), row["id"], object)
            columns = ids, distances, east, north, z.astype(np.float64), areas
            profiles.append(dict(zip(PROFILE, columns, strict=True)))
        return path.cells

    def _lines(
        self, terrain: Indexed, placed: Placed, rows: Columns, profiles: Spool
    ) -> Iterator[Parts]:
        """Each point's line; `rows` gets the rest of its columns."""
        for name in _PATH.keys() - rows.keys():
            rows[name] = np.full(len(rows["id"]), np.nan)
        rows["end"] = np.full(len(rows["id"]), "", object)
        for i, cell in enumerate(_cells_of(terrain, placed)):
            row = {"id": rows["id"][i]}
            cells = self._follow(terrain, cell, row, profiles) if cell else np.empty((0, 2))
            for name, value in row.items():
                rows[name][i] = value
            yield Parts.lines(cells + 0.5, np.array([0, len(cells)]))

    def answer(self, terrain: Indexed) -> Products:
        return self.answer_at(terrain, self.place(terrain, warns_of_small=False))

    def answer_at(self, terrain: Indexed, placed: Placed) -> Products:
        """The same for points that have their cells."""
        work = terrain.work
        rows = self._rows(terrain, placed)
        profiles = Spool(work)
        with work.phase("paths", "Following paths..."):
            parts = spooled(work, self._lines(terrain, placed, rows, profiles))
        table = Table(_PATH, lambda: iter([rows]))
        products = self.products()
        products.add_records("vector", Shapes("Flow paths", "lines", table, parts))
        products.add_records("table", table)
        products.add_records("profile", Table(PROFILE, profiles.chunks))
        return products
