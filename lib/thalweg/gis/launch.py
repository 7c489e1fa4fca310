"""Starting a module. Only the standard library is imported until NumPy is found."""

import importlib.util
import os
import shlex
import sys

_LIBRARY = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
REQUIRED = ("numpy", "numba", "lz4")


def private_packages(library: str = _LIBRARY) -> str:
    """The folder of the packages that were installed for this library alone."""
    return os.path.join(library, f"packages-{sys.implementation.cache_tag}")


def missing_packages() -> str | None:
    """What is missing and the command that mends it, if anything is."""
    if os.path.isdir(private_packages()):
        sys.path.insert(0, private_packages())
    missing = [name for name in REQUIRED if importlib.util.find_spec(name) is None]
    if not missing:
        return None
    command = [sys.executable, "-m", "pip", "install", "--target", private_packages()]
    return (
        f"Thalweg needs the Python package{'s' * (len(missing) > 1)} "
        f"{', '.join(missing)}. Install with:\n{shlex.join([*command, *REQUIRED])}"
    )


def _switch_interpreter() -> None:
    """Start again in the Python that installed the packages, if this is another."""
    record = os.path.join(_LIBRARY, "interpreter")
    if os.path.exists(record) and not os.path.isdir(private_packages()):
        with open(record, "rb") as file:
            python = os.fsdecode(file.read())
        if os.access(python, os.X_OK) and "THALWEG_RESTARTED" not in os.environ:
            os.environ["THALWEG_RESTARTED"] = "1"
            os.execv(python, [python, *sys.argv])


def launch(module: str, options: dict[str, str], flags: dict[str, bool]) -> None:
    """Run the function `module` of `thalweg.gis.modules`, and end the process."""
    _switch_interpreter()
    if problem := missing_packages():
        # GRASS would wrap the command across lines, where it cannot be pasted.
        sys.exit(f"ERROR: {problem}")
    # Nothing here uses BLAS, and helpers are forked, which threads make unsafe.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from thalweg.gis import modules, session

    session.main(getattr(modules, module), options, flags)
