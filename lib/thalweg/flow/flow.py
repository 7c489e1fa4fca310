"""`thalweg.Flow`: the public face of a `Drainage`.

Its methods turn what a user gives into nodes, ask one of the `questions` or a job, and wrap the
answer in a `Raster`.
"""

import functools
import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np

from thalweg.api.functions import outputs_help, parameters_help
from thalweg.api.running import as_geometry, resources_of
from thalweg.errors import require
from thalweg.flow import points, questions
from thalweg.flow.expressions import BOOL, FLOAT32, FLOAT64, Leaf, Node, as_type
from thalweg.flow.options import (
    HINTS,
    FromDirection,
    FromElevation,
    FromFolder,
    check_keywords,
    make_job,
)
from thalweg.flow.outputs import Outputs
from thalweg.flow.overlays import FlowOverlays
from thalweg.flow.raster import Raster, as_number, borrowed, node_of
from thalweg.flow.session import Session, SpellingWarner, open_input, spelling
from thalweg.flow.site import Reading
from thalweg.jobs.delineation import Delineate, Trace
from thalweg.jobs.drainage import Drainage, DrainageJob
from thalweg.jobs.job import Job
from thalweg.jobs.modules.basins import Basins
from thalweg.jobs.modules.stats import OfZones
from thalweg.jobs.modules.streams import Streams
from thalweg.jobs.options import listed
from thalweg.native.types import Array
from thalweg.store.values import typed
from thalweg.transfer.overlays.sampling import sampled
from thalweg.transfer.style import Style, direction_style
from thalweg.transfer.tables import Columns, Table

if TYPE_CHECKING:
    from thalweg.files.folder.stored import Folder

F = TypeVar("F", bound=Callable[..., Any])

#: The options that a flow has settled, and its modules therefore do not take.
_SETTLED = (
    "elevation",
    "direction",
    "input_format",
    "depression",
    "flats",
    "z_units",
    "holes",
    "border",
)
_RESOURCES = "memory", "nprocs", "directory", "client", "stats"
_OWN_HELP = HINTS | {
    "source": "An array, a DataArray, a Zarr array or a Raster; or a file, a list of files, "
    "or a folder of tiles.",
    "nodata": "A value of source that is NULL. In a file it replaces the file's own.",
    "band": "The band of a file.",
    "crs": "The coordinate system of a file, such as EPSG:32633, in place of its own.",
    "resample": "Interpolate tiles of elevation to the finest one's grid.",
    "stats": "A dict that receives times and counters, after each question.",
    "stream": "Instead of threshold: a condition, or the cells of a map that are neither NULL "
    "nor 0; or lines.",
    "folder": "A folder that `thalweg run` wrote, in any release.",
    "x": "East, or longitude: a number or a list, in the coordinates of the input.",
    "y": "North, or latitude, likewise.",
}


def _keywords(job: type[Job], *left_out: str) -> list[str]:
    return [name for name in (*job.taken(), *HINTS) if name not in left_out]


_READING = [*Reading._fields, *_RESOURCES]
_FROM_ELEVATION = _keywords(FromElevation, "elevation", "no_fill") + _READING
_FROM_DIRECTION = _keywords(FromDirection, "direction", *HINTS) + _READING
_FROM_DIRECTION.remove("resample")
_STREAMS = ["stream", *_keywords(Streams, "input_stream", *_SETTLED)]
_BASINS = _keywords(Basins, *_SETTLED)
_OPEN = [name for name in _RESOURCES if name != "client"]
_POINTS = _keywords(Delineate, "coordinates")


def _documented(job: type[Job], names: Iterable[str]) -> Callable[[F], F]:
    """Add to a docstring the help of some of a job's options, and of a module's outputs."""

    def decorate(method: F) -> F:
        parts = [
            inspect.cleandoc(method.__doc__ or ""),
            parameters_help(job, names, **_OWN_HELP),
        ]
        if issubclass(job, DrainageJob):
            lines = "".join(f"\n    - {line}" for line in outputs_help(job).splitlines())
            parts.append(f"Returns\n-------\nobject\n    With these attributes.\n{lines}")
        method.__doc__ = "\n\n".join(parts)
        return method

    return decorate


def _check_how(how: Any) -> None:
    is_known = isinstance(how, str) and how in questions.HOW
    require(is_known, f"how={how} is not one of {listed(questions.HOW)}")


class Flow:
    """A routed terrain of any size, which answers many questions inside its `memory`.

    Make one with `from_elevation`, `from_direction` or `open`. It holds threads and scratch
    files until `close`, the end of its `with` block, or until it and all its rasters are
    forgotten.

    Wherever a `Raster` is taken, a number, an array or a file on the same grid will do. Lengths
    are in metres and areas in square metres. No input is ever changed.
    """

    _session: Session
    _job: Job
    _folder: "Folder | None" = None

    def __init__(self, *given: Any, **named: Any) -> None:
        raise TypeError("Use Flow.from_elevation(source) or Flow.from_direction(source)")

    @classmethod
    def _start(
        cls,
        kind: type[FromElevation | FromDirection],
        main: str,
        source: Any,
        given: Mapping[str, Any],
    ) -> Self:
        """Open the main input, and start a session on its grid. No cell is read yet."""
        reading = Reading(**{name: given[name] for name in Reading._fields if name in given})
        reading = reading._replace(geometry=as_geometry(reading.geometry))
        read: list[str] = []
        flow = cls.__new__(cls)
        with spelling():
            opened = open_input(source, main, reading, None, read)
            site = opened.site
            flow._job = make_job(kind, given, ["output"], {main: opened.source}, site, read)
            flow._session = Session.start(flow._job, site, given, read)
        return flow

    @functools.cached_property
    def _drainage(self) -> Drainage:
        """The whole terrain, which the job reads and routes."""
        assert isinstance(self._job, FromElevation | FromDirection)
        with self._session.running() as work:
            if self._folder is not None:
                self._folder.check()
            return self._job.drain(work, self._session.site.frame)

    def _routed(self) -> Self:
        """Itself, once its input is read."""
        try:
            self._drainage  # noqa: B018
        except BaseException:
            self.close()
            raise
        return self

    @classmethod
    def _over(cls, session: Session, drainage: Drainage, job: Job) -> Self:
        """A flow on a terrain that a job has routed."""
        flow = cls.__new__(cls)
        flow._session = session
        flow._drainage = drainage
        flow._job = job
        return flow

    @classmethod
    @_documented(FromElevation, ["source", *_FROM_ELEVATION])
    def from_elevation(cls, source: Any, **options: Any) -> Self:
        """Condition a terrain and route it, as `thalweg run` does."""
        check_keywords(options, _FROM_ELEVATION)
        return cls._start(FromElevation, "elevation", source, options)._routed()

    @classmethod
    @_documented(FromDirection, ["source", *_FROM_DIRECTION])
    def from_direction(cls, source: Any, **options: Any) -> Self:
        """Take the D8 directions of any tool. The first question finds any cycle in them."""
        check_keywords(options, _FROM_DIRECTION)
        return cls._start(FromDirection, "direction", source, options)._routed()

    @classmethod
    @_documented(FromDirection, ["folder", *_OPEN])
    def open(cls, folder: str | os.PathLike[str], **options: Any) -> Self:
        """Open a stored result. `delineate` and `trace` read only the tiles that they need.

        The first of any other questions reads the directions and the conditioned terrain whole.
        """
        from thalweg.files.folder.stored import open_folder

        check_keywords(options, _OPEN)
        require(isinstance(folder, str | os.PathLike), "folder must be a path")
        stored = open_folder(os.path.abspath(folder), resources_of(options), SpellingWarner())
        path_of = stored.maps.path_of
        heights = path_of("conditioned") if stored.has("conditioned") else None
        given = options | {"elevation": heights}
        flow = cls._start(FromFolder, "direction", path_of("direction"), given)
        flow._folder = stored
        flow._session.files += stored.files
        return flow

    def close(self) -> None:
        """Free its threads, memory and scratch files. Its rasters cannot be used afterwards."""
        self._session.close()
        if self._folder is not None:
            self._folder.close()

    def __enter__(self) -> Self:
        self._session.check_open()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        site = self._session.site
        rows, cols = site.layout.flat_shape
        state = "" if self._session.is_open else ", closed"
        return f"<thalweg.Flow of {site.name}: {rows} x {cols}{state}>"

    def _node(self, given: Any, name: str) -> Node:
        return node_of(self._session, given, name)

    def _maybe(self, given: Any, name: str) -> Node | None:
        return None if given is None else self._node(given, name)

    def _stop(self, given: Any) -> Node | None:
        """Stops are listed at once, so an array of them needs no copy."""
        return borrowed(self._session, given, BOOL) or self._maybe(given, "stop")

    @property
    def elevation(self) -> Raster:
        """The conditioned terrain, less any wall's height or burn's depth; or the given one."""
        with self._session.running() as work:
            z = self._drainage.z
            require(z, "This flow has no elevation; give elevation= to from_direction")
            assert z is not None
            style = Style("Elevation", self._job.heights.name or "", "elevation", surface=True)
            return Raster(self._session, Leaf(typed(work.tiling, z.get)), style)

    @property
    def direction(self) -> Raster:
        """The directions in `power2`: 1 is east, doubling clockwise, and 0 is a sink."""
        with self._session.running():
            node = Leaf(self._drainage.directions("power2"))
            return Raster(self._session, node, direction_style("power2"), np.int16)

    @property
    def cell_area(self) -> Raster:
        """Each cell's area, on the ellipsoid if the grid is in degrees."""
        with self._session.running():
            style = Style("Cell area", "square meters", "wetness")
            return Raster(self._session, questions.cell_area(self._drainage), style)

    @property
    def step_length(self) -> Raster:
        """The distance from each cell's centre to its receiver's, and 0 where a path ends."""
        with self._session.running():
            style = Style("Step length", "meters", "wetness")
            return Raster(self._session, questions.step_length(self._drainage), style)

    def read(
        self,
        source: Any,
        *,
        nodata: float | None = None,
        band: int | None = None,
        sample: bool = False,
    ) -> Raster:
        """Copy a map. Numbers become floats; infinity becomes NULL.

        Parameters
        ----------
        source
            As in `from_elevation`.
        nodata
            A value that is NULL. In a file it replaces the file's own.
        band
            The band of a file.
        sample
            Take a map on any grid, in any coordinate system. Each cell gets the value that lies
            at its centre, or NULL. Otherwise the map must be on the same grid.
        """
        session = self._session
        session.check_open()
        reading = Reading(nodata, band)
        if not sample or isinstance(source, Raster) or as_number(source) is not None:
            return Raster(session, node_of(session, source, "source", reading))
        with session.running() as work:
            layer = FlowOverlays(session.site, session.files).one_map(source, "source", reading)
            return Raster(session, Leaf(sampled(work, layer, work.tiling.tiles)))

    def upstream(self, values: Any, how: str = "sum", keep: Any = None) -> Raster:
        """Each cell's value combined with those of all cells that drain to it.

        Parameters
        ----------
        values
            A raster. NULL adds nothing; a `min`, `max` or `mean` of nothing is NULL.
        how
            `sum`, `min`, `max`, or `mean` by area.
        keep
            For a sum, the share that each cell passes on: decay, or a dam's trapping. Then
            ``result[c] = values[c] + sum(keep[d] * result[d])`` over the donors `d` of `c`.
            All that lies below a cell whose share is NULL is NULL.
        """
        _check_how(how)
        require(keep is None or how == "sum", f"keep goes with how=sum, not with how={how}")
        with self._session.running():
            operands = self._node(values, "values"), how, self._maybe(keep, "keep")
            return Raster(self._session, questions.upstream(self._drainage, *operands))

    def downstream(self, values: Any, stop: Any = None) -> Raster:
        """The value at the first `stop` cell on each path, the cell itself included.

        Parameters
        ----------
        values
            A raster, whose type the result has.
        stop
            A condition. The result is NULL on a path that never meets it. Default: each
            path's last cell.
        """
        with self._session.running():
            marks = self._stop(stop)
            lent = borrowed(self._session, values, FLOAT32, FLOAT64)
            own = lent or self._node(values, "values")
            stops = questions.stops_of(self._drainage, marks, own)
            if lent and stops.has_infinity:  # Reading makes that NULL, with a warning.
                stops = questions.stops_of(self._drainage, marks, self._node(values, "values"))
            ends = questions.downstream(self._drainage, stops)
            return Raster(self._session, as_type(ends, own.dtype))

    def distance(self, stop: Any = None, cost: Any = None) -> Raster:
        """The length of each path to its first `stop` cell; with `cost`, its travel time.

        ``result[c] = cost[c] * step_length[c] + result[receiver]``, and 0 at the stop.

        Parameters
        ----------
        stop
            As in `downstream`.
        cost
            What a metre costs in each cell, such as 1 over the speed. Default: 1. A path
            through a cell whose cost is NULL is NULL.
        """
        with self._session.running():
            operands = self._stop(stop), self._maybe(cost, "cost")
            return Raster(self._session, questions.distance(self._drainage, *operands))

    def zonal(self, zones: Any, values: Any, how: str = "sum") -> dict[str, Array]:
        """A row for each zone, in memory: a dict of the columns `zone` and `value`.

        Parameters
        ----------
        zones
            A raster of whole numbers, such as catchments. NULL is in no zone.
        values
            A raster. NULL adds nothing; a `min`, `max` or `mean` of nothing is NaN.
        how
            `sum`, `min`, `max`, or `mean` by area.
        """
        _check_how(how)
        with self._session.running():
            operands = self._node(zones, "zones"), self._node(values, "values")
            return questions.zonal(self._drainage, *operands, how)

    @_documented(OfZones, OfZones.taken())
    def stats(
        self, zones: Any, *, values: Any = None, classes: Any = None, series: Any = None
    ) -> dict[str, Columns]:
        """The tables of r.thalweg.stats, in memory: `table`, and with a series `series_table`.

        Each is a dict of columns. Wherever an array is taken, so is the name of a file.
        """
        session = self._session
        given = {"zones": zones, "values": values, "classes": classes, "series": series}
        with session.running():
            outputs = OfZones.usual_outputs(given)
            job = make_job(OfZones, given, outputs, {}, session.site, session.files)
            records = job.derive(self._drainage).records
            return {
                name: one.whole() for name, one in records.items() if isinstance(one, Table)
            }

    def _outputs(self, kind: type[DrainageJob[Any]], given: Mapping[str, Any]) -> Outputs:
        """A module on this flow. Its options are checked as if its records were wanted."""
        session = self._session
        sources = {name: getattr(self._job, name, None) for name in kind.either}
        given = {**given, "z_units": getattr(self._job, "z_units", None)}
        with session.running():
            job = make_job(
                kind, given, ["table", "vector"], sources, session.site, session.files
            )
            return Outputs(session, self._drainage, job)

    @_documented(Streams, _STREAMS)
    def streams(
        self, threshold: float | None = None, stream: Any = None, **options: Any
    ) -> Any:
        """The network of r.thalweg.streams. Each output is computed when it is asked for."""
        check_keywords(options, _STREAMS)
        return self._outputs(
            Streams, options | {"threshold": threshold, "input_stream": stream}
        )

    @_documented(Basins, _BASINS)
    def basins(self, outlets: Any = None, **options: Any) -> Any:
        """The basins of r.thalweg.basins. Each output is computed when it is asked for."""
        check_keywords(options, _BASINS)
        return self._outputs(Basins, options | {"outlets": outlets})

    @functools.cached_property
    def _indexer(self) -> points.Indexer:
        return points.OwnIndex(self._drainage) if self._folder is None else self._folder.indexed

    @_documented(Delineate, ["x", "y", *_POINTS])
    def delineate(self, x: Any = None, y: Any = None, **options: Any) -> Columns:
        """The whole basin of each point, in a time that goes with the length of its outline.

        It is a dict of the columns `id`, `east`, `north`, `moved`, `up_area`, `status` and
        `geometry`, which is well-known binary. A flow that has no folder first makes an index.
        """
        check_keywords(options, _POINTS)
        return points.ask(self._session, self._indexer, Delineate, x, y, options)

    @_documented(Trace, ["x", "y", *_POINTS])
    def trace(self, x: Any = None, y: Any = None, **options: Any) -> Columns:
        """The path from each point to its end.

        It has the columns of `delineate`, and `length`, `drop`, `end_east`, `end_north`, `end`
        and `profile`. A profile is a dict of `distance`, `east`, `north`, `elevation` and
        `up_area`.
        """
        check_keywords(options, _POINTS)
        return points.ask(self._session, self._indexer, Trace, x, y, options)
