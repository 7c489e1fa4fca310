"""Making pyogrio take a file's name as it is."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def literal_names() -> Iterator[None]:
    """pyogrio reads every name as a URI, and so cuts it at `!`, `;` or `?`.

    It has no setting against that. In here, a path that exists reaches GDAL whole.
    """
    import pyogrio.raw
    import pyogrio.util

    as_uri = pyogrio.util.vsi_path

    def as_path(name: Any) -> str:
        path = os.path.abspath(name)
        is_archive = path.lower().endswith(".zip") and os.path.isfile(path)
        if is_archive and not path.lower().endswith((".shp.zip", ".gpkg.zip")):
            return f"/vsizip/{path}"
        return path if os.path.exists(path) else as_uri(name)

    pyogrio.util.vsi_path = pyogrio.raw.vsi_path = as_path
    try:
        yield
    finally:
        pyogrio.util.vsi_path = pyogrio.raw.vsi_path = as_uri
