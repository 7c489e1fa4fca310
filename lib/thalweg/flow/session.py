"""What a flow and all its rasters share: one `Work`, which outlives each question."""

import contextlib
import os
import re
import threading
import weakref
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NoReturn

from thalweg.api.running import Warner, by_indices, resources_of
from thalweg.errors import ThalwegError, require
from thalweg.flow.site import Opened, Reading, Site, open_map
from thalweg.jobs.job import Job
from thalweg.jobs.start import start
from thalweg.schedule.work import Work

#: Bytes for each thread and cell of a block: an expression's arrays, and the working memory of
#: the questions inside it.
_PER_THREAD = 128
_FLAGS = re.compile(
    r"(?<!\S)--(band|nodata|crs|resample|memory|encoding|[xy]-column"
    r"|walls|burn|heads|outlets|split-at|input-stream)\b( (?=-?\d|\S*[./]\w))?"
)


def spelled(message: str) -> str:
    """A message that names keywords where the command would name its options."""
    keywords = _FLAGS.sub(lambda flag: flag[1].replace("-", "_") + "=", message)
    return re.sub(r"(?<!\S)input_stream\b", "stream", keywords)


@contextlib.contextmanager
def spelling() -> Iterator[None]:
    """Let the errors in here be `spelled`."""
    try:
        yield
    except ThalwegError as error:
        if len(error.args) == 1:
            error.args = (spelled(str(error)),)
        raise


class SpellingWarner(Warner):
    """Turns warnings into Python's, `spelled`."""

    def warning(self, message: str) -> None:
        super().warning(spelled(message))


def open_input(
    given: Any, name: str, reading: Reading | None, like: Site | None, files: list[str]
) -> Opened:
    """`open_map`, after which the user has its warnings, and `files` those that it reads."""
    opened = open_map(given, name, reading, like)
    files += opened.files
    SpellingWarner().warn_of(opened.warnings)
    return opened


class Session:
    """The threads, cache and scratch folder of a flow, until it is closed or forgotten."""

    def __init__(
        self, work: Work, site: Site, files: list[str], release: Callable[[], None]
    ) -> None:
        work.set_aside(_PER_THREAD * work.tiling.block_size * work.threads)
        self._work = work
        self.site = site
        #: The files that were read, and so must not be written.
        self.files = files
        self._stats: dict[str, Any] | None = None
        self._release = weakref.finalize(self, release)
        self._lock = threading.RLock()
        self._is_running = False

    @classmethod
    def start(
        cls, job: Job, site: Site, given: Mapping[str, Any], files: list[str]
    ) -> "Session":
        """A session with a work of its own, by the keywords that a user has given."""
        require(isinstance(given.get("stats"), dict | None), "stats must be a dict")
        stack = contextlib.ExitStack()
        work = stack.enter_context(
            start(job, site.frame, resources_of(given), SpellingWarner())
        )
        session = cls(work, site, files, stack.close)
        session._stats = given.get("stats")
        return session

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A Flow and its Rasters cannot be copied or pickled; "
            "use raster.save(path) or np.asarray(raster)"
        )

    @property
    def is_open(self) -> bool:
        """Whether it can still be used."""
        return self._release.alive

    def check_open(self) -> None:
        """Refuse to go on with a session that cannot work."""
        require(
            self.is_open,
            "The flow is closed; compute or save its rasters inside its `with` block",
        )
        require(os.getpid() == self._work.process, "A flow cannot be used in a forked process")

    def close(self) -> None:
        """Free everything, once any question that another thread has asked is answered."""
        with self._lock:
            self._release()

    @contextlib.contextmanager
    def running(self) -> Iterator[Work]:
        """The work, for one thread at a time. It is fit for use again after any failure."""
        self.check_open()
        with self._lock, spelling():
            self.check_open()
            work = self._work
            work.reporter = threading.get_ident()
            if self._is_running:
                yield work
                return
            if work.stop[0]:
                work.resume()
            self._is_running = True
            try:
                with by_indices(self.site.layout), work.halting():
                    yield work
            finally:
                self._is_running = False
            if self._stats is not None:
                self._stats.update(work.statistics())
