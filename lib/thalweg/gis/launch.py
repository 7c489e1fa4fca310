"""Starting a module. Only the standard library is imported until NumPy is found."""

import gc
import os
import sys

from thalweg.packages import LIBRARY, PRIVATE, missing_packages


def _switch_interpreter() -> None:
    """Start again in the Python that installed the packages, if this is another."""
    record = os.path.join(LIBRARY, "interpreter")
    if os.path.exists(record) and not os.path.isdir(PRIVATE):
        with open(record, "rb") as file:
            python = os.fsdecode(file.read())
        if os.access(python, os.X_OK) and "THALWEG_RESTARTED" not in os.environ:
            os.environ["THALWEG_RESTARTED"] = "1"
            os.execv(python, [python, *sys.argv])


def launch(name: str, options: dict[str, str], flags: dict[str, bool]) -> None:
    """Run the job of that name as a GRASS module, and end the process."""
    _switch_interpreter()
    if problem := missing_packages():
        # GRASS would wrap the command across lines, where it cannot be pasted.
        sys.exit(f"ERROR: {problem}")
    # Nothing here uses BLAS, and helpers are forked, which threads make unsafe.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    gc.disable()  # Importing makes many objects, and little garbage.
    from thalweg.gis.helper import Helpers
    from thalweg.system import memory

    memory.tune()
    helpers = Helpers()
    from thalweg.gis import session
    from thalweg.jobs.job import job_named

    session.main(job_named(name), options, flags, helpers)
