"""One run of a job on files."""

import contextlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, TypeVar

from thalweg.files.inputs import Inputs
from thalweg.files.outputs import Files
from thalweg.files.terminal import Terminal
from thalweg.grid.frame import Frame
from thalweg.jobs import command
from thalweg.jobs.job import Job
from thalweg.jobs.start import Resources
from thalweg.schedule.budget import MB
from thalweg.schedule.progress import Listener
from thalweg.schedule.work import Work

J = TypeVar("J", bound=Job)
#: Of the 250 MB, what the process may take before the cache shrinks. It has no helpers.
_ALLOWANCE = 190 * MB


@contextlib.contextmanager
def started(
    kind: type[J],
    given: Mapping[str, Any],
    outputs: Collection[str],
    files: Files,
    listener: Listener,
    outdated: Iterable[tuple[str, str]] = (),
) -> Iterator[tuple[J, Work, Frame]]:
    """A job on what the command line gave, by option.

    At its end `files` are published, and the `outdated` ones, each a kind and a path, removed.
    """
    resources = Resources(**{name: given[name] for name in Resources.options()})
    files.reserve(resources.stats or "")
    required = (name for name, option in kind.taken().items() if option.required)
    main = next(name for name in (*kind.either, *required) if given.get(name))
    inputs = Inputs(main, given, files, listener)
    files.main = inputs.main
    frame = inputs.frame
    job = kind.make(given, outputs, inputs.open)
    for old in outdated:
        files.retire(*old)
    files.check_new()
    inputs.warn()
    with command.owning(job, frame, resources, listener, files.drafts, [], _ALLOWANCE) as work:
        yield job, work, frame
        files.check_new()  # A layer may have been added meanwhile.


def run(
    kind: type[Job], given: Mapping[str, Any], terminal: Terminal, stack: contextlib.ExitStack
) -> None:
    """Run a job whose outputs are named by options."""
    files = Files(given["overwrite"], not given["no_predictor"], stack)
    outputs = files.expect_all(kind, given)
    with started(kind, given, outputs, files, terminal) as (job, work, frame):
        terminal.deliver(files, work, job.run(work, frame))
