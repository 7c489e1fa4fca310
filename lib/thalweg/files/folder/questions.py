"""`thalweg delineate` and `thalweg trace`: a question to a folder, and its answer as files."""

import contextlib
import functools
from collections.abc import Mapping
from typing import Any

from thalweg.files.folder.stored import Folder, open_folder
from thalweg.files.outputs import Files
from thalweg.files.terminal import Terminal
from thalweg.grid.frame import Points
from thalweg.jobs import command
from thalweg.jobs.delineation import PointJob
from thalweg.jobs.options import Option
from thalweg.jobs.start import Resources
from thalweg.schedule.progress import Listener


def _open_input(
    folder: Folder,
    given: Mapping[str, Any],
    files: Files,
    listener: Listener,
    key: str,
    option: Option[Any],
    value: Any,
) -> Any:
    """The rest of the arguments are those of an `Opener`. Only a file needs GDAL."""
    if option.kind == "coordinates":
        return Points.at(folder.record.frame, value[::2], value[1::2])
    from thalweg.files.inputs import Inputs

    main = dict.fromkeys(Inputs.SAID) | {"direction": [folder.maps.path_of("direction")]}
    return Inputs("direction", {**given, **main}, files, listener).open(key, option, value)


def run(
    kind: type[PointJob],
    given: Mapping[str, Any],
    listener: Terminal,
    stack: contextlib.ExitStack,
) -> None:
    """Ask what the command line gave, by option."""
    files = Files(given["overwrite"], True, stack)
    outputs = files.expect_all(kind, given)
    resources = Resources(**{name: given.get(name) for name in Resources.options()})
    files.reserve(resources.stats or "")
    folder = open_folder(given["folder"], resources, listener)
    stack.callback(folder.close)
    files.check_input(folder.files)
    files.place = folder.record.frame, folder.record.systems
    job = kind.make(
        given, outputs, functools.partial(_open_input, folder, given, files, listener)
    )
    files.check_new()
    with command.owning(
        job, folder.record.frame, resources, listener, files.drafts, []
    ) as work:
        with folder.indexed(work) as terrain:
            products = job.answer(terrain)
        listener.deliver(files, work, products)
        files.check_new()
