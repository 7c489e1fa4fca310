"""Running a job in a process of its own, as a GRASS module or the `thalweg` command does."""

import contextlib
import gc
from collections.abc import Callable, Iterator

from thalweg.errors import CellError, ThalwegError
from thalweg.grid.frame import Frame
from thalweg.jobs.job import Job
from thalweg.jobs.start import Resources, start
from thalweg.jobs.statistics import Statistics
from thalweg.schedule.budget import MB, PROCESS_ALLOWANCE
from thalweg.schedule.progress import Listener
from thalweg.schedule.work import Work
from thalweg.system import memory, signals
from thalweg.transfer.destination import Drafts, write_text


@contextlib.contextmanager
def owning(
    job: Job,
    frame: Frame,
    resources: Resources,
    listener: Listener,
    drafts: Drafts,
    helpers: list[int],
    allowance: int = PROCESS_ALLOWANCE,
) -> Iterator[Work]:
    """Like `start`, for a run that has the process to itself; at its end it is published.

    `helpers` are the other processes whose memory counts, and `allowance` is what this
    one may take beyond `memory`.
    """
    gc.freeze()  # All that was imported stays.
    gc.enable()
    label = f"stats={resources.stats}"
    stats = resources.stats and drafts.file(label, resources.stats)
    with start(job, frame, resources, listener) as work:
        work.store.ceiling = resources.memory * MB + allowance
        memory.use_huge_pages(work.share(1))
        sampler = Statistics(helpers) if stats else None
        try:
            yield work
        except CellError as error:
            east, north = frame.coordinates(error.row, error.col)
            raise ThalwegError(
                f"{error.problem} at east={east:.12g} north={north:.12g}"
            ) from None
        if sampler:
            write_text(label, stats, [sampler.text(work.statistics())])
        signals.ignore()
        drafts.publish()


def attempt(run: Callable[[contextlib.ExitStack], None]) -> str | None:
    """Call `run`, and unwind its stack whatever happens; return the cause if it failed."""
    try:
        signals.catch()
        with contextlib.ExitStack() as stack:
            try:
                run(stack)
            finally:
                signals.ignore()
    except signals.Interrupted as name:
        return f"Stopped by {name}; no output was changed"
    except MemoryError:
        return "The system is out of memory; try a smaller memory="
    except (ThalwegError, OSError) as error:
        return str(error)
    return None
