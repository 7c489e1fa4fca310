"""A user's points as outlets: each keeps its row, with what became of it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from thalweg.errors import ThalwegError, require
from thalweg.grid.frame import Frame, Points
from thalweg.grid.geometry import cell_sizes
from thalweg.jobs.drainage import Drainage
from thalweg.label import snapping
from thalweg.native.types import Array
from thalweg.schedule.work import Listener
from thalweg.store.layer import Values
from thalweg.transfer.tables import Columns, Table
from thalweg.tree.flow import constant

if TYPE_CHECKING:
    from thalweg.jobs.basins import Basins

#: Each `status`, and how a message says it.
STATUSES = {
    "ok": "",
    "no coordinates": "without coordinates",
    "outside": "outside the region",
    "null": "on NULL",
    "no match": "with no stream in reach or no area given",
    "duplicate": "on another's cell",
}
_OK, _NOWHERE, _OUTSIDE, _NULL, _NO_MATCH, _DUPLICATE = range(len(STATUSES))
#: The factor between a given area and the one found that draws a warning.
_DOUBTFUL = 2


def _likely_reason(points: Points, frame: Frame) -> str:
    east, north = frame.coordinates(*(points.places - 0.5).T)
    east = east if frame.geometry.north is None else (east + 180) % 360 - 180
    if frame.contains(frame.place(north, east)).any():
        return ". The coordinates seem to be swapped: east, or longitude, comes first"
    return ". They may be in another coordinate system"


@dataclass(frozen=True)
class Gauges:
    """Points in the order of their categories."""

    points: Points
    #: Where each one was in `points`, its category and its identifier.
    order: Array
    cats: Array
    ids: Array
    #: Its upstream area in square meters, if areas were given.
    areas: Array | None

    @classmethod
    def of(cls, job: "Basins", points: Points, frame: Frame) -> "Gauges":
        """Refuse what can be refused before any map is read."""
        require(len(points), "outlets has no points")
        require(
            frame.contains(points.places).any(),
            f"No outlet is inside the region; the first is at {points.name(0)}"
            + _likely_reason(points, frame),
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
        areas = None if job.area_column is None else 1e6 * points.reals(job.area_column)[order]
        return cls(points, order, cats[order], ids[order], areas)

    def doubt_areas(self, table: Table, listener: Listener) -> None:
        """Warn if some found no river of about their own size."""
        if self.areas is not None:
            found = table.whole()["up_area"]
            wrong = (found > _DOUBTFUL * self.areas) | (_DOUBTFUL * found < self.areas)
            if wrong.any():
                listener.warning(
                    f"At {wrong.sum()} of {wrong.size} outlets the upstream area differs from "
                    f"the square kilometers of area_column by a factor of over {_DOUBTFUL}; "
                    f"the first is at {self.points.name(self.order[wrong.argmax()])}"
                )


def _guide(
    job: "Basins", gauges: Gauges, drainage: Drainage, flows: Values | None
) -> tuple[Values, Array]:
    """The flows by which points move, and each one's target."""
    targets = np.full(len(gauges.cats), job.threshold or 0.0)
    if gauges.areas is not None:
        return drainage.areas(), gauges.areas / drainage.square_meters
    if not job.snap:
        return constant(drainage.work.tiling, 0), targets
    if job.snap_to == "stream" or job.accumulation is not None:
        return flows or drainage.flows(job.accumulation), targets
    return drainage.areas(), targets


def _tally(gauges: Gauges, statuses: Array) -> str:
    """What went wrong, and with how many."""
    counts, first = np.bincount(statuses), int(np.flatnonzero(statuses)[0])
    parts = [
        f"{n} {words}"
        for n, words in zip(counts, STATUSES.values(), strict=False)
        if n and words
    ]
    return f"{', '.join(parts)}; the first is at {gauges.points.name(gauges.order[first])}"


def place(job: "Basins", gauges: Gauges, drainage: Drainage, flows: Values | None) -> Columns:
    """The `row` and `column` of each point, how far it `moved`, and its `status`.

    One that has no basin is where it was given.
    """
    work, frame, places = drainage.work, drainage.frame, gauges.points.places[gauges.order]
    statuses = np.where(np.isfinite(places).all(axis=1), _OUTSIDE, _NOWHERE)
    inside, (flows, targets) = (
        np.flatnonzero(frame.contains(places)),
        _guide(job, gauges, drainage, flows),
    )
    sizes = cell_sizes(frame.geometry, places[inside, 0])
    if 0 < job.snap < sizes.min() / 2:
        work.listener.warning(f"snap={job.snap:g} is in meters, and less than half a cell")
    with work.phase("outlets", "Placing outlets..."):
        found = snapping.snap(
            work,
            drainage.codes,
            flows,
            places[inside],
            sizes,
            job.snap,
            job.snap_to,
            targets[inside],
        )
    alone = found.firsts == np.arange(inside.size)
    statuses[inside] = np.select(
        [~found.on_data, ~found.matched, ~alone], [_NULL, _NO_MATCH, _DUPLICATE], _OK
    )
    if bad := np.count_nonzero(statuses):
        require(bad < len(places), f"No outlet is left: {_tally(gauges, statuses)}")
        work.listener.warning(
            f"{bad} of {len(places)} outlets get no basin: {_tally(gauges, statuses)}"
        )
    good, moved = statuses[inside] == _OK, np.full(len(places), np.nan)
    centres = found.cells[good] + 0.5
    moved[inside[good]] = np.hypot(*((centres - places[inside[good]]) * sizes[good]).T)
    places[inside[good]] = centres
    words = np.array(list(STATUSES), object)[statuses]
    return {"row": places[:, 0], "column": places[:, 1], "moved": moved, "status": words}
