"""Opening the files that a user named, all on the grid of the main raster."""

from collections.abc import Mapping, Sequence
from typing import Any

from thalweg.errors import ThalwegError, require
from thalweg.files.mosaic import open_raster
from thalweg.files.outputs import Files
from thalweg.files.reading import FileSource
from thalweg.grid.frame import Points
from thalweg.jobs.job import Job
from thalweg.jobs.options import Option
from thalweg.schedule.work import Listener


class Inputs:
    """The main raster, which `--band` and `--nodata` are about, and an `Opener` for all."""

    def __init__(
        self, job: type[Job], given: Mapping[str, Any], outputs: Files, listener: Listener
    ) -> None:
        self._outputs, self._listener = outputs, listener
        self._key = next(name for name in (*job.either, "elevation") if given.get(name))
        choices = {"band": given["band"], "nodata": given["nodata"]}
        self.main, files = open_raster(given[self._key], main=True, **choices)
        outputs.check_input(files)
        try:
            self.frame = self.main.grid.frame()
        except ThalwegError as error:
            raise ThalwegError(f"Cannot use the grid of {self.main.label}: {error}") from None

    def warn(self) -> None:
        """Say what had to be assumed."""
        if self.main.grid.crs is None:
            label = self.main.label
            self._listener.warning(f"{label} has no coordinate system; it is taken as metres")

    def _raster(self, key: str, given: Sequence[str]) -> FileSource:
        if key == self._key:
            return FileSource(self.main, main=True)
        raster, files = open_raster(given)
        self._outputs.check_input(files)
        cause = raster.grid.difference(self.main.grid)
        require(not cause, f"{raster.label} is not on the grid of {self.main.label}: {cause}")
        return FileSource(raster, main=False)

    def open(self, key: str, option: Option[Any], given: Any) -> Any:
        """See `Opener`."""
        if option.kind == "raster":
            return self._raster(key, given)
        if option.kind == "coordinates":
            return Points.at(self.frame, given[::2], given[1::2])
        self._outputs.check_input([given])
        where = f"--{key} {given}", given, self.frame, self.main.grid.crs, self._listener
        if option.kind == "lines":
            from thalweg.files.lines import read_lines

            return read_lines(*where)
        from thalweg.files.points import read_points

        return read_points(*where)
