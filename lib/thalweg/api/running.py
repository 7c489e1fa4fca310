"""Running a job on arrays."""

import contextlib
import numbers
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypedDict

from thalweg.api.places import Locator, is_raster
from thalweg.api.sources import ArraySource, as_array
from thalweg.api.targets import Arrays
from thalweg.errors import CellError, ThalwegError, require
from thalweg.grid.geometry import Geometry
from thalweg.jobs import start
from thalweg.jobs.job import Job
from thalweg.jobs.options import Option
from thalweg.metadata.axes import axes
from thalweg.metadata.layout import Layout
from thalweg.metadata.variables import describe
from thalweg.schedule.progress import Listener
from thalweg.transfer.destination import deliver


class Resources(TypedDict, total=False):
    """The keywords that every function on grids takes."""

    geometry: Geometry | None
    memory: float
    nprocs: int
    directory: str | os.PathLike[str] | None
    client: Any
    out: Mapping[str, Any] | None
    stats: dict[str, Any] | None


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


def as_geometry(given: Any) -> Geometry | None:
    """A user's geometry, which may also be a cell's side, or its width and height."""
    if given is None or isinstance(given, Geometry):
        return given
    try:
        sizes: Any = (given, given) if isinstance(given, numbers.Real) else given
        return Geometry(sizes[0], sizes[1], *sizes[2:])
    except (TypeError, LookupError):
        raise ThalwegError(f"geometry must be a thalweg.Geometry, not {given!r}") from None


def resources_of(given: Mapping[str, Any]) -> start.Resources:
    """The library's keywords as the options that every job takes."""
    plain = {name: given.get(name) for name in ("memory", "nprocs", "directory")}
    return start.Resources(scheduler=given.get("client"), **plain)


@contextlib.contextmanager
def by_indices(layout: Layout) -> Iterator[None]:
    """Let a fault at a cell name that cell as the user's array does."""
    try:
        yield
    except CellError as error:
        raise type(error)(error.problem, *layout.indices(error.row, error.col)) from None


class Call:
    """The inputs of one call, on one north-up grid; `arguments` are the function's own."""

    def __init__(self, job: type[Job], arguments: Mapping[str, Any]) -> None:
        self._job = job
        self._arguments = arguments
        self._resources: Resources = arguments["resources"]
        if unknown := self._resources.keys() - Resources.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
        job.check_inputs(arguments)
        given = {n: o for n, o in job.taken().items() if arguments.get(n) is not None}
        rasters = [
            *job.either,
            *(n for n, o in given.items() if o.kind == "raster" and not o.also),
        ]
        arrays = {n: as_array(arguments[n], n) for n in rasters if n in given}
        shape = next(iter(arrays.values())).shape
        for name, option in given.items():
            if option.also and is_raster(option, arguments[name], shape):
                arrays[name] = as_array(arguments[name], name)
        # The first array that has coordinates says where all of them lie.
        main = next(iter(arrays))
        guide = next((name for name, array in arrays.items() if axes(describe(array))), main)
        like = Layout.of(describe(arrays[guide]), guide)
        self._sources = {}
        for name, array in arrays.items():
            nodata = arguments["nodata"] if name == main else None
            self._sources[name] = ArraySource(array, name, like, nodata)
            self._sources[name].layout.check_matches(name, like, guide)
        self.layout = self._sources[main].layout
        self.geometry = as_geometry(self._resources.get("geometry"))
        self._guide = self._sources[guide]
        self.frame = self._guide.frame(self.geometry)
        self.places = Locator(self.frame, self.layout, self.geometry or Geometry())

    def _open(self, name: str, option: Option[Any], value: Any) -> Any:
        if option.is_overlay:
            from thalweg.api.overlays import Overlays, Terrain

            layout = self._guide.layout
            terrain = Terrain(self._guide.ground, layout, layout.axes is not None)
            return Overlays(terrain, Warner()).open(name, option, value)
        return self._sources.get(name) or self.places.open(name, option, value)

    def run(self) -> dict[str, Any]:
        """The outputs."""
        given = self._resources
        wanted = self._arguments["outputs"]
        is_default = wanted is self._job.default_outputs
        outputs = names(self._job.usual_outputs(self._arguments) if is_default else wanted)
        job = self._job.make(self._arguments, outputs, self._open)
        out = given.get("out") or {}
        listener = Warner()
        require(
            isinstance(out, Mapping), "out must be a dict of arrays, by the names of outputs"
        )
        for name in out:
            is_map = name in outputs and job.offered()[name].kind == "raster"
            require(is_map, f"out has {name!r}, which is not among the raster outputs")
        arrays = Arrays(
            list(self._sources.values()), out, self._arguments["nodata"], self.frame
        )
        resources = resources_of(given)
        with by_indices(self.layout), start.start(job, self.frame, resources, listener) as work:
            deliver(work, job.run(work, self.frame), arrays)
            if (stats := given.get("stats")) is not None:
                stats.update(work.statistics())
        return arrays.results
