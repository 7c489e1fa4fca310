"""Packing a task for a worker, whose current folder and disks may be other than ours."""

import io
import os
from typing import Any

import cloudpickle

from thalweg.errors import require
from thalweg.system.files import zarr_mark


def _unpack_store(pickled: bytes, root: str, mark: str) -> Any:
    """On a worker. Zarr would read the chunks that it cannot see as 0, and write them anew."""
    require(
        os.path.exists(os.path.join(root, mark)),
        f"A worker cannot see the Zarr store {root}, which all workers must share",
    )
    return cloudpickle.loads(pickled)


def _local_root(store: Any) -> str | None:
    """The folder of a Zarr store that is on a disk."""
    kind = type(store)
    if not kind.__module__.startswith("zarr.storage"):
        return None
    if kind.__name__ == "LocalStore":
        return os.path.abspath(store.root)
    is_local = "file" in getattr(getattr(store, "fs", None), "protocol", ())
    if is_local or kind.__name__.endswith("DirectoryStore"):
        return os.path.abspath(store.path)
    return None


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """A Zarr store is found wherever it is, also inside an array of xarray's or Dask's."""
        if (root := _local_root(value)) is None:
            return super().reducer_override(value)
        mark = zarr_mark(root)
        if type(value).__name__ == "LocalStore":  # The others make their paths absolute.
            value = type(value)(root, read_only=value.read_only)
        return _unpack_store, (cloudpickle.dumps(value), root, mark)


def pack(task: object) -> bytes:
    """A pickle in which Zarr stores have absolute paths, and are checked on arrival."""
    file = io.BytesIO()
    _Packer(file).dump(task)
    return file.getvalue()
