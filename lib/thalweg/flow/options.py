"""The options that a flow takes, and making jobs of a user's keywords."""

from collections.abc import Collection, Mapping
from typing import Any, TypeVar

from thalweg.api.places import is_raster
from thalweg.flow.overlays import FlowOverlays
from thalweg.flow.session import SpellingWarner, open_input
from thalweg.flow.site import Openable, Site, paths_in
from thalweg.grid.frame import Frame
from thalweg.jobs import common
from thalweg.jobs.drainage import Drainage
from thalweg.jobs.job import Job
from thalweg.jobs.modules.condition import Condition
from thalweg.jobs.options import Option, Output, listed
from thalweg.jobs.start import check_disk
from thalweg.schedule.work import Work
from thalweg.transfer.source import Source

J = TypeVar("J", bound=Job)

#: The keywords that say how a file of points or lines is written, with their help.
HINTS = {
    "x_column": "Column of a file of points with east or longitude.",
    "y_column": "Column of a file of points with north or latitude.",
    "encoding": "Encoding of a text file or a Shapefile, such as cp1250.",
}


class FromElevation(Condition):
    """The options of `Flow.from_elevation`."""

    flats = common.FLATS

    def drain(self, work: Work, frame: Frame) -> Drainage:
        """Condition the terrain, and route it."""
        return self.condition(work, frame, with_ground=True).routed(work, frame, self.flats)

    @property
    def measures(self) -> bool:
        return True


class FromDirection(Job):
    """The options of `Flow.from_direction`."""

    direction = common.D8
    input_format = common.INPUT_FORMAT
    elevation = common.RasterInput("raster", "Elevation", "It is taken as it is")
    depression = common.DEPRESSION
    z_units = common.Z_UNITS
    output = Output("raster", "The flow")

    def drain(self, work: Work, frame: Frame) -> Drainage:
        """Read the directions, and any heights."""
        return Drainage.of(work, frame, self, heights=True)

    @property
    def measures(self) -> bool:
        return True


class FromFolder(FromDirection):
    """The options of `Flow.open`, whose terrain is read only if a question needs all of it."""

    @property
    def is_local(self) -> bool:
        return True

    def drain(self, work: Work, frame: Frame) -> Drainage:
        check_disk(work)
        return super().drain(work, frame)


def check_keywords(given: Collection[str], known: Collection[str]) -> None:
    """Refuse a misspelt keyword, as Python does."""
    for name in given:
        if name not in known:
            raise TypeError(f"unexpected keyword argument {name!r}; there are {listed(known)}")


def _is_map(option: Option[Any], value: Any, site: Site) -> bool:
    """Whether an option was given a raster in memory, and not points or lines."""
    if option.also is None:
        return option.kind == "raster"
    return isinstance(value, Openable) or is_raster(option, value, site.layout.grid)


def make_job(
    kind: type[J],
    given: Mapping[str, Any],
    outputs: Collection[str],
    sources: Mapping[str, Source | None],
    site: Site,
    files: list[str],
) -> J:
    """A job on a site, of keywords and of open `sources`. `files` gets those that it reads."""

    def open_data(name: str, option: Option[Any], value: Any) -> Any:
        if name in sources:
            return sources[name]
        if option.is_overlay:
            return FlowOverlays(site, files).open(name, option, value)
        paths = None if option.kind == "coordinates" else paths_in(value)
        if paths:
            from thalweg.files.inputs import ShapeReader, kind_of

            if (data_kind := kind_of(option, paths)) != "raster":
                files.append(paths[0])
                reader = ShapeReader(site.frame, site.system, given, SpellingWarner())
                return reader.read(name, option, data_kind, paths[0])
        elif not _is_map(option, value, site):
            return site.locator.open(name, option, value)
        return open_input(value, name, None, site, files).source

    return kind.make({**given, **sources}, outputs, open_data)
