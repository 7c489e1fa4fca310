"""A user's polygons, or the values of a raster, as outlets."""

import functools

import numpy as np

from thalweg.grid.frame import Frame, Lines, Points
from thalweg.jobs.drainage import Drainage
from thalweg.jobs.gauges import (
    DUPLICATE,
    NULL,
    OK,
    OUTSIDE,
    GaugeOptions,
    Gauges,
    Placed,
    settle,
)
from thalweg.label.basins import regions
from thalweg.label.places import cells_at, sample
from thalweg.label.polygons import painted
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.transfer.source import Source, load_weight


def _regions(
    job: GaugeOptions, given: Lines | Source, work: Work, frame: Frame
) -> tuple[Gauges, Layer]:
    """Polygons or a raster as outlets, and a map of their numbers."""
    if isinstance(given, Lines):
        assert given.rows is not None
        gauges = Gauges.of(job, given.rows, frame, are_points=False)
        with work.phase("outlets", "Drawing the outlets..."):
            return gauges, painted(work, given, 1 + np.argsort(gauges.order)[given.features])
    values = load_weight(work, given)
    assert values is not None
    with work.phase("outlets", "Numbering the outlets..."):
        numbers, cats = regions.numbered(work, given.name, values)
    rows = Points(
        np.full((cats.size, 2), np.nan), lambda i: f"the value {cats[i]}", (1, 1), cats
    )
    return Gauges.of(job, rows, frame, are_points=False), numbers


def place_regions(job: GaugeOptions, given: Lines | Source, drainage: Drainage) -> Placed:
    """Find the main cell of each polygon, or of each value of a raster."""
    work, frame = drainage.work, drainage.frame
    gauges, numbers = _regions(job, given, work, frame)
    labels = functools.partial(regions.on_data, numbers, drainage.codes)
    areas = drainage.areas()
    with work.phase("outlets", "Placing outlets..."):
        positions = regions.main_cells(work, labels, len(gauges.cats), areas)
    places = gauges.points.places[gauges.order]
    is_good = positions >= 0
    statuses = np.where(frame.contains(places) | (not isinstance(given, Lines)), NULL, OUTSIDE)
    if isinstance(given, Lines):  # One that starts on data has lost its cells to another.
        unplaced = np.flatnonzero(~is_good & (statuses == NULL))
        is_hidden = sample(work, labels, cells_at(frame.shape, places[unplaced])) > 0
        statuses[unplaced[is_hidden]] = DUPLICATE
    words = settle(job, gauges, work, np.where(is_good, OK, statuses))
    places[is_good] = np.column_stack(np.divmod(positions[is_good], frame.cols)) + 0.5
    moved = np.where(is_good, 0, np.nan)
    columns = {"row": places[:, 0], "column": places[:, 1], "moved": moved, "status": words}
    return Placed(gauges, columns, labels)
