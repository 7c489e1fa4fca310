"""One run of a job as a GRASS module."""

import contextlib
import functools
import os
import sys
from typing import Any, NoReturn

from thalweg.gis import clib, drafts
from thalweg.gis.helper import Helpers
from thalweg.gis.maps import Maps
from thalweg.gis.reading import RasterSource
from thalweg.gis.region import frame_of, read_coordinates
from thalweg.gis.report import Messages
from thalweg.grid.frame import Lines, Points
from thalweg.jobs import command
from thalweg.jobs.common import by_name, split_name
from thalweg.jobs.job import Job
from thalweg.jobs.options import Option
from thalweg.jobs.start import Resources
from thalweg.schedule.budget import thread_count
from thalweg.transfer.destination import Drafts, deliver

#: Reading gains little from more processes than this.
_MOST_READERS = 4


class _Inputs:
    """Opens the maps that a user named."""

    def __init__(self, maps: Maps, helpers: Helpers, readers: int) -> None:
        self._maps = maps
        self._helpers = helpers
        self._readers = readers
        self._region = clib.region()
        self.frame = frame_of(self._region)

    def _shapes(self, name: str, kind: str, polygons: bool) -> Points | Lines:
        from thalweg.gis.shapes import read_lines, read_points

        if kind == "lines":
            return read_lines(name, self.frame)
        points = read_points(name, self.frame)
        if len(points) or not polygons:
            return points
        return read_lines(name, self.frame, areas_only=True) or points

    def open(self, key: str, option: Option[Any], given: str) -> Any:
        if option.kind == "coordinates":
            return read_coordinates(given, self._region, self.frame)
        if option.kind == "layers":  # The region brings them to our grid.
            pairs = map(split_name, given.split(","))
            maps = by_name(key, ((name or one.partition("@")[0], one) for name, one in pairs))
            return {name: self._raster(key, option, one) for name, one in maps.items()}
        if option.kind == "series":
            from thalweg.gis.series import listed_maps, open_series

            return open_series(listed_maps(given), self.frame, self._helpers, self._readers)
        # An option of two kinds takes a map of its second only if there is none of its first.
        kind: str = option.kind
        home = clib.find("vector", given)
        if (option.also == "raster" and not home and clib.find("raster", given)) or (
            kind == "raster" and option.also and home and not clib.find("raster", given)
        ):
            kind = option.also
        if kind != "raster":
            if home:
                self._maps.check_input(key, kind, *home)
            return self._shapes(given, kind, polygons=option.also == "raster")
        return self._raster(key, option, given)

    def _raster(self, key: str, option: Option[Any], given: str) -> RasterSource:
        source = RasterSource(given, self._helpers, self._readers)
        self._maps.check_input(key, "raster", source.map, source.mapset)
        if option.exact:
            source.check_not_resampled(self._region)
        self._maps.inputs.append(f"{source.map}@{source.mapset}")
        return source


def _resources(given: dict[str, Any]) -> Resources:
    values = {name: given.get(name) for name in Resources.options()}
    values["nprocs"] = values["nprocs"] or clib.setting("NPROCS")
    if not values["scheduler"]:
        values["directory"] = values["directory"] or clib.temporary_folder()
    return Resources(**values)


def _run(
    kind: type[Job], given: dict[str, Any], helpers: Helpers, stack: contextlib.ExitStack
) -> None:
    stack.callback(drafts.remove_all)
    unfinished = stack.enter_context(Drafts())
    stack.callback(helpers.close)
    resources = _resources(given)
    maps = Maps(unfinished, helpers)
    outputs = {key: option for key, option in kind.offered().items() if given.get(key)}
    for key, option in outputs.items():
        maps.expect(key, option.kind, given[key])
    maps.hire_helpers()
    inputs = _Inputs(maps, helpers, min(thread_count(resources.nprocs), _MOST_READERS))
    job = kind.make(given, outputs, inputs.open)
    pids = [helper.pid for helper in helpers.all]
    for pid in (os.getpid(), *pids):
        drafts.claim_files(pid)
    with command.owning(job, inputs.frame, resources, Messages(), unfinished, pids) as work:
        work.on_halt += [helper.kill for helper in helpers.all]
        deliver(work, job.run(work, inputs.frame), maps)


def main(
    job: type[Job], options: dict[str, str], flags: dict[str, bool], helpers: Helpers
) -> NoReturn:
    """Run a job on what GRASS's parser found, and end the process."""
    given: dict[str, Any] = {key: value or None for key, value in options.items()}
    given |= {name: flags[o.letter] for name, o in job.taken().items() if o.letter}
    problem = command.attempt(functools.partial(_run, job, given, helpers))
    sys.stdout.flush()
    if problem is not None:
        clib.gis().G_fatal_error(b"%s", os.fsencode(problem))
    os._exit(0)  # Freeing every block one by one would only take time.
