"""Running a job on arrays."""

import inspect
import os
import textwrap
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypedDict, TypeVar

from thalweg.api import labels
from thalweg.api.layout import Layout, as_geometry, frame_of
from thalweg.api.places import Locator
from thalweg.api.sources import ArraySource, as_array
from thalweg.api.targets import Arrays
from thalweg.errors import CellError, ThalwegError, require
from thalweg.grid.geometry import Geometry
from thalweg.jobs import start
from thalweg.jobs.job import Job
from thalweg.jobs.options import Option
from thalweg.schedule.work import Listener
from thalweg.transfer.destination import deliver

F = TypeVar("F", bound=Callable[..., Any])


class Resources(TypedDict, total=False):
    """The keywords that every function on grids takes."""

    geometry: Geometry | None
    memory: float
    nprocs: int
    directory: str | os.PathLike[str] | None
    client: Any
    out: Mapping[str, Any] | None
    stats: dict[str, Any] | None


#: The parameters that only the library has, or that differ in it.
_OWN_HELP = {
    "nodata": "A value of the main input that is NULL, like NaN, masks and _FillValue.",
    "geometry": "The size of cells. Default: from the input's coordinates, or else 1 by 1.",
    "client": "A distributed.Client whose workers run the tile stages.",
    "out": "Arrays, memory maps or Zarr arrays to write rasters into, by name.",
    "stats": "A dict that receives the run's times and counters.",
}
_RETURNS = """Returns
-------
dict
    Each output by name. A raster is an array laid out as the input is, in which NULL is
    NaN, False or an integer type's least value. A table is a dict of columns; points, lines
    and polygons are such a table with the column "geometry", of well-known binary."""


def documented(job: type[Job], **own: str) -> Callable[[F], F]:
    """Add to a docstring the parameters that `job` declares, or `own` words for them."""

    def decorate(function: F) -> F:
        texts = {n: o.help for n, o in (start.Resources.options() | job.taken()).items()}
        outputs = (f"{name}: {output.help}" for name, output in job.offered().items())
        texts |= _OWN_HELP | own | {"outputs": "\n".join(["One or more of these.", *outputs])}
        parameters = [*inspect.signature(function).parameters][:-1]
        lines = [inspect.cleandoc(function.__doc__ or ""), "", "Parameters", "----------"]
        for name in (*parameters, *Resources.__annotations__):
            lines.append(name)
            for text in texts[name].splitlines():
                lines += textwrap.wrap(
                    text, 88, initial_indent="    ", subsequent_indent="    "
                )
        function.__doc__ = "\n".join([*lines, "", _RETURNS])
        return function

    return decorate


class Warner(Listener):
    """Turns warnings into Python's."""

    def warning(self, message: str) -> None:
        warnings.warn(message, stacklevel=2)

    def no_data(self, source: str) -> None:
        """An array is its own region, so it cannot lie anywhere else."""


def names(outputs: str | Iterable[str]) -> frozenset[str]:
    """One name or several, as a set."""
    try:
        return frozenset([outputs] if isinstance(outputs, str) else outputs)
    except TypeError:
        raise ThalwegError("outputs must be a name, or a list of names") from None


class Call:
    """The inputs of one call, on one north-up grid; `arguments` are the function's own."""

    def __init__(self, job: type[Job], arguments: Mapping[str, Any]) -> None:
        self._job, self._arguments = job, arguments
        self._resources: Resources = arguments["resources"]
        if unknown := self._resources.keys() - Resources.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        job.check_inputs(arguments)
        rasters = [*job.either, *(n for n, o in job.taken().items() if o.kind == "raster")]
        arrays = {n: as_array(arguments[n], n) for n in rasters if arguments.get(n) is not None}
        # The first array that has coordinates says where all of them lie.
        main = next(iter(arrays))
        guide = next((name for name, array in arrays.items() if labels.axes(array)), main)
        like = Layout.of(arrays[guide], guide)
        self._sources = {}
        for name, array in arrays.items():
            layout = Layout.of(array, name, like)
            layout.check_matches(name, like, guide)
            nodata = arguments["nodata"] if name == main else None
            self._sources[name] = ArraySource(array, name, layout, nodata)
        self.layout = self._sources[main].layout
        self.geometry = as_geometry(self._resources.get("geometry"))
        self.frame, doubt = frame_of(arrays[guide], like, self.geometry)
        self._doubt = doubt and f"The coordinates of {guide} {doubt}; give geometry="
        self.places = Locator(self.frame, self.layout, self.geometry or Geometry())

    def _open(self, name: str, option: Option[Any], value: Any) -> Any:
        return self._sources[name] if option.kind == "raster" else value

    def run(self, **changed: Any) -> dict[str, Any]:
        """The outputs, with some arguments `changed`."""
        given, outputs = self._resources, names(self._arguments["outputs"])
        job = self._job.make({**self._arguments, **changed}, outputs, self._open)
        out, listener = given.get("out") or {}, Warner()
        require(
            isinstance(out, Mapping), "out must be a dict of arrays, by the names of outputs"
        )
        for name in out:
            is_raster = name in outputs and job.offered()[name].kind == "raster"
            require(is_raster, f"out has {name!r}, which is not among the raster outputs")
        arrays = Arrays(
            list(self._sources.values()), out, self._arguments["nodata"], self.frame
        )
        if self._doubt:
            require(not job.measures, self._doubt)
            listener.warning(self._doubt)
        plain = {name: given.get(name) for name in ("memory", "nprocs", "directory")}
        resources = start.Resources(scheduler=given.get("client"), **plain)
        try:
            with start.start(job, self.frame, resources, listener) as work:
                deliver(work, job.run(work, self.frame), arrays)
                if (stats := given.get("stats")) is not None:
                    stats.update(work.statistics())
        except CellError as error:
            raise type(error)(
                error.problem, *self.layout.indices(error.row, error.col)
            ) from None
        return arrays.found
