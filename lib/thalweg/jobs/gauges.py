"""A user's points as outlets: each keeps its row, with what became of it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from thalweg.errors import ThalwegError, require
from thalweg.grid.frame import Frame, Lines, Points
from thalweg.grid.geometry import AREA_UNITS, cell_sizes
from thalweg.jobs.common import FLOWS, THRESHOLD, Number, Places, Text, flow_units, joined
from thalweg.jobs.options import Declared, Option
from thalweg.label import snapping
from thalweg.label.places import cells_at, sample
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Values
from thalweg.store.values import constant
from thalweg.transfer.tables import Columns

if TYPE_CHECKING:
    from thalweg.transfer.source import Source

#: Each `status`, and how a message says it.
STATUSES = {
    "ok": "",
    "no coordinates": "without coordinates",
    "outside": "outside the region",
    "null": "on NULL",
    "no match": "with no stream in reach",
    "duplicate": "on another's cell",
}
OK, NOWHERE, OUTSIDE, NULL, NO_MATCH, DUPLICATE = range(len(STATUSES))
#: The factor between a given area and the one found that draws a warning.
_AREA_FACTOR = 2
#: What moving a point takes.
_SNAPPING_BYTES = 200
#: The square metres in each unit of `area_column`.
SQUARE_METERS = AREA_UNITS | {"miles": 1609.344**2, "acres": 4046.8564224}
#: A basin of at most so many cells has likely missed a river that is so many times as large,
#: and at most so many cells away. Only the first few such outlets are looked at.
_SMALL, _LARGER, _NEAR, _LOOKED_AT = 100, 20, 5, 1000


class Routed(Protocol):
    """What placing points needs of a terrain. A `Drainage` has it, and so has an index."""

    work: Work
    frame: Frame
    flow_codes: Values

    @property
    def square_meters(self) -> float:
        """The unit of `areas`."""

    def areas(self) -> Values:
        """Upstream areas, summed with no rounding."""

    def flows(self, given: "Source | None" = None) -> Values:
        """The accumulation that a user gave, or else the usual one."""

    def local_counts(self) -> Values:
        """The cells that drain to each from within its own tile."""


class GaugeOptions(Declared):
    """The options that say where outlets are, and how they move."""

    accumulation = FLOWS
    coordinates = Places(
        "coordinates",
        "Coordinates of outlets",
        in_python="Pairs of east and north, in the coordinates of the input.",
        section="Outlets",
    )
    outlets: "Option[Points | Lines | Source | None]" = Option(
        "points",
        "Outlets: points, polygons, or a raster of their numbers",
        "Default: every place where water leaves",
        exact=True,
        also="raster",
        in_python="Pairs of row and column, or a table with the columns row and column, or "
        "east and north; or polygons; or an array of their numbers. Default: every place "
        "where water leaves.",
        section="Outlets",
    )
    id_column: Option[str | None] = Option(
        "text",
        "Column of outlets with their identifiers",
        column_of="outlets",
        section="Outlets",
    )
    area_column: Option[str | None] = Option(
        "text",
        "Column of outlets with their upstream areas",
        "For snap_to=area",
        column_of="outlets",
        section="Outlets",
    )
    area_units = Text(
        "text",
        "Units of area_column",
        default="kilometers",
        choices={name: flow_units(name).capitalize() for name in SQUARE_METERS},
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
    threshold = Number("number", THRESHOLD.label, "For snap_to=stream", section="Outlets")

    _gauges: "Gauges | None" = None

    def check_snapping(self, has_network: bool = False) -> None:
        """Refuse options that cannot go together. A known network needs no threshold."""
        has_points = self.coordinates is not None or self.outlets is not None
        require(self.snap < np.inf, "snap must be a finite distance")
        require(has_points or not self.snap, "snap has no effect without outlets to move")
        require(
            self.snap or self.snap_to == "largest",
            f"snap_to={self.snap_to} needs the distance snap=",
        )
        for rule, name in (("stream", "threshold"), ("area", "area_column")):
            given = getattr(self, name) is not None
            may_lack = self.snap_to != rule or (rule == "stream" and has_network)
            require(given or may_lack, f"snap_to={rule} needs {name}")
            require(
                not given or self.snap_to == rule,
                f"{name} has no effect without snap_to={rule}",
            )
        require(
            self.id_column is self.area_column is None
            or (self.outlets is not None and self.coordinates is None),
            "id_column and area_column are columns of outlets, and need those alone",
        )
        require(
            self.regions is None or (self.coordinates is None and not self.snap),
            "Outlets that are polygons or a raster take no snap= and no coordinates=",
        )

    def idle_snapping(self) -> dict[str, str]:
        """Those of these options that would have no effect, each with the reason."""
        idle = {}
        if not self.snap or self.snap_to == "area":
            idle["accumulation"] = "with snap_to=area" if self.snap else "without snap="
        if self.area_column is None:
            idle["area_units"] = "without area_column"
        return idle

    @property
    def regions(self) -> "Lines | Source | None":
        """The outlets, if they are polygons or a raster."""
        return None if isinstance(self.outlets, Points) else self.outlets

    def gauges(self, frame: Frame) -> "Gauges | None":
        """The chosen points, if there are any. Their table is read once."""
        outlets = self.outlets if isinstance(self.outlets, Points) else None
        if self._gauges is None and (points := joined(self.coordinates, outlets)) is not None:
            self._gauges = Gauges.of(self, points, frame)
        return self._gauges


def _likely_reason(points: Points, frame: Frame) -> str:
    east, north = frame.coordinates(*(points.places - 0.5).T)
    east = east if frame.geometry.north is None else (east + 180) % 360 - 180
    if frame.contains(frame.place(north, east)).any():
        return ". The coordinates seem to be swapped: east, or longitude, comes first"
    return ". They may be in another coordinate system"


class Gauges(NamedTuple):
    """Points in the order of their categories."""

    points: Points
    #: Where each one was in `points`, its category and its identifier.
    order: Array
    cats: Array
    ids: Array
    #: Its upstream area in square meters, if areas were given.
    areas: Array | None

    @classmethod
    def of(
        cls, job: GaugeOptions, points: Points, frame: Frame, are_points: bool = True
    ) -> "Gauges":
        """Refuse what can be refused before any map is read. Others stand for regions."""
        require(len(points), "outlets has no points")
        if are_points and not frame.contains(points.places).any():
            raise ThalwegError(
                f"No outlet is inside the region; the first is at {points.name(0)}"
                + _likely_reason(points, frame)
            )
        cats = np.arange(1, len(points) + 1) if points.numbers is None else points.numbers
        order = np.argsort(cats, kind="stable")
        for i in np.flatnonzero(np.diff(cats[order], prepend=0) <= 0)[:1]:
            raise ThalwegError(
                f"Each outlet needs a category of its own above 0, unlike {cats[order][i]}"
            )
        ids = np.full(len(points), "", object)
        if job.id_column is not None:
            if points.column is None:
                raise ThalwegError(
                    f"The points have no table, and so no column {job.id_column}"
                )
            ids[:] = points.column(job.id_column)
        areas = None
        if job.area_column is not None:
            areas = SQUARE_METERS[job.area_units] * points.reals(job.area_column)[order]
        return cls(points, order, cats[order], ids[order], areas)

    def name(self, number: int) -> str:
        """What messages call one of them, counted from 0."""
        return self.points.name(self.order[number])


class Placed(NamedTuple):
    """What became of a user's outlets."""

    gauges: Gauges
    #: The `row` and `column` of each, how far it `moved`, and its `status`. One that has no
    #: basin is where it was given.
    columns: Columns
    #: If they cover more than a cell each: a map of their numbers.
    regions: Values | None = None

    @property
    def good(self) -> Array:
        """The indices of those that have a basin."""
        return np.flatnonzero(~np.isnan(self.columns["moved"]))

    def points(self) -> Points:
        """Those that have a basin, at the centres of their cells."""
        good = self.good
        places = np.column_stack([self.columns["row"][good], self.columns["column"][good]])
        return Points(places, lambda i: self.gauges.name(good[i]), self.gauges.points.cell)


def _guide(
    job: GaugeOptions, gauges: Gauges, drainage: Routed, streams: Values | None
) -> tuple[Values, Array]:
    """The flows by which points move, and each one's target."""
    targets = np.full(len(gauges.cats), job.threshold or 0.0)
    if gauges.areas is not None:
        return drainage.areas(), gauges.areas / drainage.square_meters
    if not job.snap:
        return constant(drainage.work.tiling, 0), targets
    if job.snap_to == "stream" and streams is not None:
        return streams, np.zeros_like(targets)
    if job.snap_to == "stream" or job.accumulation is not None:
        return drainage.flows(job.accumulation), targets
    return drainage.areas(), targets


def _without_area(job: GaugeOptions, gauges: Gauges, number: int) -> str:
    """Why some have no area, by what one of them has."""
    column = gauges.points.column
    assert column is not None and job.area_column is not None
    text = column(job.area_column)[gauges.order[number]].strip()
    if not text:
        return f"with no area in {job.area_column}"
    return f"with {job.area_column} such as {text[:40]!r}, which is no plain number above 0"


def settle(job: GaugeOptions, gauges: Gauges, work: Work, statuses: Array) -> Array:
    """Warn of those that get no basin, or refuse if all do; return each `status` in words."""
    if bad := np.count_nonzero(statuses):
        causes = list(STATUSES.values())
        if gauges.areas is not None and (statuses == NO_MATCH).any():
            causes[NO_MATCH] = _without_area(job, gauges, int((statuses == NO_MATCH).argmax()))
        counts = zip(np.bincount(statuses), causes, strict=False)
        tally = ", ".join(f"{count} {cause}" for count, cause in counts if count and cause)
        tally += f"; the first is at {gauges.name(int(np.flatnonzero(statuses)[0]))}"
        require(bad < statuses.size, f"No outlet is left: {tally}")
        work.listener.warning(f"{bad} of {statuses.size} outlets get no basin: {tally}")
    return np.array(list(STATUSES), object)[statuses]


def _warn_of_areas(job: GaugeOptions, placed: Placed, drainage: Routed) -> None:
    """Warn if some found no river of about their own size."""
    assert placed.gauges.areas is not None
    points = placed.points()
    given = placed.gauges.areas[placed.good]
    cells = cells_at(drainage.frame.shape, points.places)
    areas = sample(drainage.work, drainage.areas(), cells) * drainage.square_meters
    wrong = (areas > _AREA_FACTOR * given) | (_AREA_FACTOR * areas < given)
    if wrong.any():
        drainage.work.listener.warning(
            f"At {wrong.sum()} of {len(placed.gauges.cats)} outlets the upstream "
            "area differs from "
            f"the {flow_units(job.area_units)} of area_column by a factor of over "
            f"{_AREA_FACTOR}; the first is at {points.name(int(wrong.argmax()))}"
        )


def hint_at_snapping(drainage: Routed, places: Array, name: Callable[[int], str]) -> None:
    """Warn if an outlet that was not moved has a tiny basin, close to a river."""
    work = drainage.work
    cells = cells_at(drainage.frame.shape, places)
    # Most are on a river within their own tile, which spares accumulating the whole map.
    with work.phase("outlets", "Checking outlets..."):
        local = sample(work, drainage.local_counts(), cells)
    if not (tiny := np.flatnonzero(local <= _SMALL)[:_LOOKED_AT]).size:
        return
    areas = drainage.areas()
    with work.phase("outlets", "Checking outlets..."):
        near = snapping.snap(work, drainage.flow_codes, areas, places[tiny], np.ones(2), _NEAR)
        own, best = sample(work, areas, np.r_[cells[tiny], near.cells]).reshape(2, -1)
    for i in np.flatnonzero((own <= _SMALL) & (best >= _LARGER * own))[:1]:
        work.listener.warning(
            f"The outlet at {name(tiny[i])} drains only {own[i]:.0f} "
            f"cell{'s' * bool(own[i] >= 1.5)}, "
            f"but a river of {best[i]:,.0f} passes within {_NEAR} cells; snap= moves it there"
        )


def place(
    job: GaugeOptions,
    gauges: Gauges,
    drainage: Routed,
    streams: Values | None,
    warns_of_small: bool = True,
) -> Placed:
    """Move points to their cells. `streams` is above 0 on a network that is known already."""
    work = drainage.work
    frame = drainage.frame
    places = gauges.points.places[gauges.order]
    statuses = np.where(np.isfinite(places).all(axis=1), OUTSIDE, NOWHERE).astype(np.int8)
    inside = np.flatnonzero(frame.contains(places))
    flows, targets = _guide(job, gauges, drainage, streams)
    sizes = cell_sizes(frame.geometry, places[inside, 0])
    if 0 < job.snap < sizes.min() / 2:
        work.listener.warning(f"snap={job.snap:g} is in meters, and less than half a cell")
    loan = min(_SNAPPING_BYTES * inside.size, work.share(0.9))
    with work.phase("outlets", "Placing outlets..."), work.store.lend(loan):
        how = job.snap, job.snap_to, targets[inside]
        snapped = snapping.snap(work, drainage.flow_codes, flows, places[inside], sizes, *how)
    alone = snapped.firsts == np.arange(inside.size)
    statuses[inside] = np.select(
        [~snapped.on_data, ~snapped.matched, ~alone], [NULL, NO_MATCH, DUPLICATE], OK
    )
    words = settle(job, gauges, work, statuses)
    good = statuses[inside] == OK
    moved = np.full(len(places), np.nan)
    centres = snapped.cells[good] + 0.5
    moved[inside[good]] = np.hypot(*((centres - places[inside[good]]) * sizes[good]).T)
    places[inside[good]] = centres
    columns = {"row": places[:, 0], "column": places[:, 1], "moved": moved, "status": words}
    placed = Placed(gauges, columns)
    if gauges.areas is not None:
        _warn_of_areas(job, placed, drainage)
    elif warns_of_small and not job.snap:
        points = placed.points()
        hint_at_snapping(drainage, points.places, points.name)
    return placed
