"""Opening netCDF files by any name."""

import errno
from typing import Any

from thalweg.system import paths


def open_netcdf(path: str, is_new: bool = False) -> Any:
    """A `netCDF4.Dataset`. On Windows that library reads names in the code page, not UTF-8."""
    import netCDF4

    if is_new:
        open(path, "wb").close()  # Only a file that exists has a short name.
    mode = "w" if is_new else "r"
    try:
        return netCDF4.Dataset(paths.narrow_name(path), mode, encoding=paths.NARROW)
    except UnicodeDecodeError:  # It reads the name as UTF-8 for the message of any failure.
        raise OSError(errno.EIO, "the netCDF library cannot open it") from None
