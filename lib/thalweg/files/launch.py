"""Starting the command. Nothing heavy is imported before the process is set up."""

import contextlib
import gc
import importlib
import os
import sys
from types import ModuleType
from typing import NoReturn

from thalweg.system import console, imports

#: pyogrio imports these if it finds them, which costs time and memory for nothing.
_UNUSED = ("geopandas", "shapely", "pyproj", "pandas", "pyarrow")
#: These only give NumPy's functions their docstrings, which takes a tenth of its import.
_DOCSTRINGS = ("numpy._core._add_newdocs", "numpy._core._add_newdocs_scalars")
#: What NumPy itself takes from `numpy.linalg`, whose types are a quarter of its import.
_ALGEBRA = "eigvals", "inv", "lstsq", "matrix_power"
#: NumPy and `inspect` import these for functions that the command seldom calls.
_SELDOM = "linecache", "platform", "textwrap", "tokenize"
#: Room on the C heap for all imports.
_IMPORTED_BYTES = 16 << 20


def import_sparingly() -> None:
    """Import what every subcommand needs, and leave out the parts that it seldom does."""
    imports.DirectFinder("thalweg", "numpy", "click").install()
    sys.modules.update(dict.fromkeys(_UNUSED))  # type: ignore[arg-type]
    sys.modules.update({name: ModuleType(name) for name in _DOCSTRINGS})
    with contextlib.ExitStack() as stack:
        stack.enter_context(imports.without("numpy.linalg", taken=_ALGEBRA))
        stack.enter_context(imports.without("logging", called=["getLogger"]))
        stack.enter_context(imports.without("uuid", taken=["UUID"]))  # No option has this type.
        for name in _SELDOM:
            stack.enter_context(imports.without(name))
        for name in ("numpy", "click", "concurrent.futures"):
            importlib.import_module(name)


def main() -> NoReturn:
    """Run the command line, and end the process."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Nothing here uses BLAS.
    gc.disable()  # Importing makes many objects, and little garbage.
    console.prepare_streams()
    try:
        from thalweg.system import memory

        memory.tune()
        memory.use_huge_pages(_IMPORTED_BYTES)
        if not any(word.startswith("--scheduler") for word in sys.argv):  # Dask may want all.
            import_sparingly()
        from thalweg.files import command

        status = command.main(console.arguments())
    except KeyboardInterrupt:
        sys.exit("Error: Stopped; no output was changed")
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, AttributeError):
            stream.flush()
    os._exit(status)  # Freeing every block one by one would only take time.
