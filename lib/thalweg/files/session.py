"""One run of a job on files."""

import contextlib
from collections.abc import Mapping
from typing import Any

from thalweg.files.inputs import Inputs
from thalweg.files.outputs import Files
from thalweg.jobs import command
from thalweg.jobs.job import Job
from thalweg.jobs.start import Resources
from thalweg.schedule.budget import MB
from thalweg.schedule.work import Listener
from thalweg.transfer.destination import Drafts, deliver

#: Of the 250 MB, what the process may take before the cache shrinks. It has no helpers.
_ALLOWANCE = 190 * MB


def run(
    kind: type[Job], given: Mapping[str, Any], listener: Listener, stack: contextlib.ExitStack
) -> None:
    """Run a job on what the command line gave, by option."""
    resources = Resources(**{name: given[name] for name in Resources.options()})
    drafts = stack.enter_context(Drafts())
    files = Files(drafts, given["overwrite"])
    outputs = {key: option for key, option in kind.offered().items() if given.get(key)}
    for key, option in outputs.items():
        files.expect(key, option.kind, given[key])
    files.reserve(resources.stats or "")
    inputs = Inputs(kind, given, files, listener)
    files.main, frame = inputs.main, inputs.frame
    job = kind.make(given, outputs, inputs.open)
    files.check_new()
    inputs.warn()
    with command.owning(job, frame, resources, listener, drafts, [], _ALLOWANCE) as work:
        deliver(work, job.run(work, frame), files)
