"""What lies in each zone, and in all that is upstream of it."""

from collections.abc import Sequence

import numpy as np

from thalweg.errors import require
from thalweg.grid.frame import Frame
from thalweg.jobs import common
from thalweg.jobs.attributes import Attributes, add_layers
from thalweg.jobs.drainage import Drainage
from thalweg.jobs.forcing import series_table
from thalweg.jobs.job import Job
from thalweg.jobs.options import Option, Output
from thalweg.label.zones.runs import Zones
from thalweg.label.zones.successors import check_cycles, successors
from thalweg.label.zones.tree import ZoneCycle, ZoneTree
from thalweg.schedule.work import Work
from thalweg.store.values import typed
from thalweg.transfer.directions.reading import load_d8
from thalweg.transfer.joining import joined
from thalweg.transfer.overlays.overlay import Overlay
from thalweg.transfer.product import Products
from thalweg.transfer.source import Source, load_elevation
from thalweg.transfer.tables import Spool, Table

#: In `next_zone`: there is none.
_NONE = -1


class OfZones(Job):
    """The options and the stages of `Stats` that follow the directions. `Flow` has those."""

    default_outputs = "table", "series_table"

    zones: Option[Source] = Option(
        "raster",
        "Zones",
        "Whole numbers, such as catchments, basins or Pfafstetter units",
        required=True,
        exact=True,
    )
    values = common.VALUES
    classes = common.CLASSES
    series: Option[Sequence[Overlay] | None] = Option(
        "series",
        "Steps of a series, such as daily rainfall",
        "On any grid, and in their order",
        in_python="An array with a third dimension of steps, such as a DataArray of daily "
        "rainfall on any grid; or a list of arrays that follow each other.",
    )
    table = Output("table", "The zones, with their areas and the columns of values and classes")
    series_table = Output(
        "series",
        "The means of the series, for each step and zone",
        "A name that ends in .nc gives netCDF",
        needs="series",
    )

    def idle(self) -> dict[str, str]:
        return common.idle_outputs(self, values="table", classes="table", series="series_table")

    @property
    def measures(self) -> bool:
        return True

    def _tree(self, drainage: Drainage) -> tuple[ZoneTree, Table]:
        """The zones as a tree, and the columns `zone` and `next_zone`."""
        work = drainage.work
        layer = load_elevation(work, self.zones).layer
        spool = Spool(work)
        with work.phase("zones", "Following paths from zone to zone..."):
            zones = Zones(work, self.zones.name, typed(work.tiling, layer.get), drainage.codes)
            for _, numbers in zones.chunks():
                require(
                    _NONE not in numbers,
                    f"{zones.name} has a zone {_NONE}, which next_zone uses for none; if it "
                    "means no zone, declare it as no data",
                )
            areas = drainage.cell_areas.by_row
            for numbers, onward in successors(drainage.tree, zones, layer, areas):
                next_zones = np.nan_to_num(onward, nan=_NONE).astype(np.int64)
                spool.append({"zone": numbers, "next_zone": next_zones})
            try:
                tree = ZoneTree(zones, ((c["zone"], c["next_zone"]) for c in spool.chunks()))
            except ZoneCycle:
                check_cycles(drainage.tree)  # That would be the cause.
                raise
        if not zones.count:
            work.listener.warning(f"{zones.name} has no zone on the directions")
        return tree, Table({"zone": "integer", "next_zone": "integer"}, spool.chunks)

    def derive(self, drainage: Drainage) -> Products:
        """The tables that are wanted."""
        products = self.products()
        tree, table = self._tree(drainage)
        with drainage.work.phase("zones", "Measuring the zones..."):
            attributes = Attributes(drainage, tree)
        if self.table:
            add_layers([attributes], self.values, self.classes)
            products.add_records("table", joined(table, [attributes.areas, *attributes.tables]))
        if self.series_table and self.series is not None:
            area = sum(rows["area"].sum() for rows in attributes.areas.chunks())
            products.add_records(
                "series_table", series_table(drainage, tree, area, self.series)
            )
        return products


class _Directed(Job):
    """The options that come first."""

    direction: Option[Source] = Option("raster", common.D8.label, required=True, exact=True)
    input_format = common.INPUT_FORMAT


class Stats(OfZones, _Directed):
    """Sums up maps and series over each zone, and over all that is upstream of it."""

    module = "r.thalweg.stats"
    keywords = "statistics", "zonal statistics", "catchment", "time series"

    def run(self, work: Work, frame: Frame) -> Products:
        codes = load_d8(work, self.direction, self.input_format, None).codes
        return self.derive(Drainage(work, frame, codes, None))
