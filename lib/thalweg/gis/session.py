"""One run of a module in GRASS: its checks, its resources, and how it ends."""

import contextlib
import os
import signal
import sys
from collections.abc import Callable, Collection
from types import FrameType
from typing import Any, NoReturn

from thalweg.errors import CellError, ThalwegError
from thalweg.gis import clib, vectors, writing
from thalweg.gis.files import DraftFile
from thalweg.gis.helper import Helper
from thalweg.gis.reading import RasterSource
from thalweg.gis.report import Messages, Statistics
from thalweg.gis.style import Style
from thalweg.jobs.common import Job
from thalweg.jobs.start import start
from thalweg.schedule.budget import MB, PROCESS_ALLOWANCE, available_cores
from thalweg.schedule.work import Work
from thalweg.store import allocator
from thalweg.transfer.product import Products

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
#: Reading gains little from more processes than this.
_MOST_READERS = 4


class _Interrupted(BaseException):
    """A signal asked the run to stop."""


def _ignore_signals() -> None:
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def _interrupt(number: int, frame: FrameType | None) -> NoReturn:
    _ignore_signals()  # The clean-up must not be cut short by a second Ctrl-C.
    raise _Interrupted(signal.Signals(number).name)


class Session:
    """What each of `modules` uses to run its job."""

    def __init__(
        self, options: dict[str, str], flags: dict[str, bool], stack: contextlib.ExitStack
    ) -> None:
        self.options = options
        self.flags = flags
        self.region = clib.region()
        self.geometry = clib.geometry(self.region)
        self.stack = stack
        #: The map name of each raster output, by option.
        self.rasters: dict[str, str] = {}
        #: What to do, after the rasters are in place, to publish other outputs.
        self.publishers: list[Callable[[], None]] = []
        self.helpers: list[Helper] = []
        self._inputs: list[str] = []
        self._drafts: dict[str, str] = {}

    def number(self, key: str) -> float | None:
        """An optional number."""
        try:
            return float(self.options[key]) if self.options[key] else None
        except ValueError:
            raise ThalwegError(f"{key}={self.options[key]} is not a number") from None

    def integer(self, key: str) -> int:
        """A whole number."""
        try:
            return int(self.options[key])
        except ValueError:
            raise ThalwegError(f"{key}={self.options[key]} is not a whole number") from None

    def new_name(self, key: str) -> str:
        """The name of a map to be written in the current mapset."""
        name, _, mapset = self.options[key].partition("@")
        if mapset not in ("", clib.mapset()):
            raise ThalwegError(f"{key}=<{self.options[key]}> is not in the current mapset")
        illegal = any(c in "/\"'@,=*~" or not " " < c <= "~" for c in name)
        if illegal or name[:1] in ("", "."):
            raise ThalwegError(f"{key}=<{name}> is not a legal map name")
        return name

    def outputs(self, keys: Collection[str], spare: int = 0) -> frozenset[str]:
        """Check which raster outputs are asked for, and start a helper for each.

        `spare` is the number of other rasters that the job will write.
        """
        for key in (key for key in keys if self.options[key]):
            name = self.new_name(key)
            for other, taken in self.rasters.items():
                if name == taken:
                    raise ThalwegError(f"{other} and {key} are both named <{name}>")
            self.rasters[key] = name
        readers = min(self.integer("nprocs") or available_cores(), _MOST_READERS)
        clib.raster()
        clib.temporary_folder()
        self.stack.callback(writing.remove_drafts)
        self.stack.callback(vectors.remove_drafts)
        for _ in range(max(1, readers, len(self.rasters) + spare)):
            self.helpers.append(Helper(self.helpers))
            self.stack.callback(self.helpers[-1].close)
            writing.claim_files(self.helpers[-1].pid)
        return frozenset(self.rasters)

    def source(self, key: str) -> Any:
        """The `RasterSource` of an input option, or None if it is not given."""
        if not self.options[key]:
            return None
        source = RasterSource(self.options[key], self.helpers[:_MOST_READERS])
        for other, name in self.rasters.items():
            if (name, clib.mapset()) == (source.map, source.mapset):
                raise ThalwegError(
                    f"<{name}> is the input {key}, so it cannot be the output {other}"
                )
        self._inputs.append(f"{source.map}@{source.mapset}")
        return source

    def file(self, key: str) -> DraftFile | None:
        """The file of an output option, or None if it is not given."""
        if not self.options[key]:
            return None
        draft = DraftFile(self.options[key], key)
        self.stack.callback(draft.discard)
        self.publishers.append(draft.publish)
        return draft

    def start(self, job: Job) -> Work:
        """Claim the memory, threads and scratch space for a job."""
        self._stats = self.file("stats")
        scheduler = self.options["scheduler"] or None
        self.work = self.stack.enter_context(
            start(
                job,
                (self.region.rows, self.region.cols),
                self.integer("memory"),
                self.integer("nprocs"),
                self.options["directory"] or (None if scheduler else clib.temporary_folder()),
                Messages(),
                scheduler,
            )
        )
        self.work.store.ceiling = self.integer("memory") * MB + PROCESS_ALLOWANCE
        allocator.use_huge_pages(self.work.share(1))
        self.work.on_halt += [helper.kill for helper in self.helpers]
        if self._stats:
            self._sampler = Statistics([helper.pid for helper in self.helpers])
        return self.work

    def write(
        self, products: Products, styles: dict[str, Style], spare: dict[str, str] | None = None
    ) -> dict[str, str]:
        """Write the rasters as drafts, with `spare` ones that are not to be kept.

        Returns the name under which each product can now be read.
        """
        names = self.rasters | (spare or {})
        inputs = ", ".join(self._inputs)
        drafts = writing.write_rasters(self.work, self.helpers, products, names, styles, inputs)
        self._drafts = {name: drafts[name] for name in self.rasters.values()}
        return {key: drafts[name] for key, name in names.items()}

    def run(self, job: Any, styles: dict[str, Style]) -> None:
        """Run a job whose outputs are all rasters."""
        self.write(job.run(self.start(job), self.geometry), styles)

    def publish(self) -> None:
        """Put every output in place."""
        if self._stats:
            self._stats.append(self._sampler.text(self.work.statistics()))
        _ignore_signals()
        writing.publish(self._drafts)
        for publish in self.publishers:
            publish()


def main(
    module: Callable[[Session], None], options: dict[str, str], flags: dict[str, bool]
) -> NoReturn:
    """Run a module, and end the process, with one GRASS error if it failed."""
    problem = None
    try:
        for number in _SIGNALS:
            if signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, _interrupt)
        with contextlib.ExitStack() as stack:
            try:
                session = Session(options, flags, stack)
                module(session)
                session.publish()
            finally:
                _ignore_signals()
    except CellError as error:
        east, north = clib.region().coordinates(error.row, error.col)
        problem = f"{error.problem} at east={east:.12g} north={north:.12g}"
    except _Interrupted as signal_name:
        problem = f"Stopped by {signal_name}; no map was changed"
    except MemoryError:
        problem = "The system is out of memory; try a smaller memory="
    except (ThalwegError, OSError) as error:
        problem = str(error)
    sys.stdout.flush()
    if problem is not None:
        clib.gis().G_fatal_error(b"%s", os.fsencode(problem))
    os._exit(0)  # Freeing every block one by one would only take time.
