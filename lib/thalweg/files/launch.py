"""Starting the command. Nothing heavy is imported before the process is set up."""

import contextlib
import gc
import os
import sys
from types import ModuleType
from typing import NoReturn

#: pyogrio imports these if it finds them, which costs time and memory for nothing.
_UNUSED = ("geopandas", "shapely", "pyproj", "pandas", "pyarrow")
#: These only give NumPy's functions their docstrings, which takes a tenth of its import.
_DOCSTRINGS = ("numpy._core._add_newdocs", "numpy._core._add_newdocs_scalars")
#: What NumPy itself takes from `numpy.linalg`, whose types are a quarter of its import.
_ALGEBRA = "eigvals", "inv", "lstsq", "matrix_power"
#: About what the imports take of the C heap.
_IMPORTED_BYTES = 16 << 20


def main() -> NoReturn:
    """Run the command line, and end the process."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Nothing here uses BLAS.
    gc.disable()  # Importing makes many objects, and little garbage.
    is_alone = not any(word.startswith("--scheduler") for word in sys.argv)
    if is_alone:  # Dask may want them.
        sys.modules.update(dict.fromkeys(_UNUSED))  # type: ignore[arg-type]
        sys.modules.update({name: ModuleType(name) for name in _DOCSTRINGS})
    try:
        from thalweg.system import imports, memory

        memory.tune()
        memory.use_huge_pages(_IMPORTED_BYTES)
        if is_alone:
            imports.import_without("numpy", "linalg", _ALGEBRA)
        from thalweg.files import command

        status = command.main()
    except KeyboardInterrupt:
        sys.exit("Error: Stopped; no output was changed")
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError, AttributeError):
            stream.flush()
    os._exit(status)  # Freeing every block one by one would only take time.
