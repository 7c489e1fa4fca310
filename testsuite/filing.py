"""Making raster files, and running the command on them."""

import contextlib
import io
import os
import shlex
import signal
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import rasterio

import thalweg
from thalweg.files import command
from thalweg.files.points import Hints, read_places
from thalweg.system import memory, signals

UTM = rasterio.Affine(10, 0, 500_000, 0, -10, 4_000_000)
#: The command as a process of its own.
COMMAND = [sys.executable, "-m", "thalweg"]
#: The folder from which the package is imported, in the checkout or installed.
LIBRARY = Path(thalweg.__file__).parents[1]
ENV = os.environ | {"PYTHONPATH": str(LIBRARY)}


def read_points(label, path, frame, crs, listener, hints=None):
    return read_places(label, path, frame, crs, listener, hints or Hints(), polygons=False)


def save(path, cells, transform=UTM, crs="EPSG:32633", driver="GTiff", then=None, **options):
    """Write one band or several; `then` may change the open dataset."""
    bands = cells.reshape(-1, *cells.shape[-2:])
    count, height, width = bands.shape
    with rasterio.open(
        path, "w", driver, width, height, count, crs, transform, cells.dtype, **options
    ) as dataset:
        dataset.write(bands)
        if then:
            then(dataset)
    return path


def load(path):
    """A file's cells as floats, with NaN for NULL."""
    with rasterio.open(path) as dataset:
        return dataset.read(1, masked=True).astype(float).filled(np.nan)


def attempt(line):
    """The exit status of a command line, run in this process, and what it said."""
    said = io.StringIO()
    stops = {n: signal.getsignal(n) for n in signals._STOPS}
    try:
        with contextlib.redirect_stderr(said), mock.patch.object(memory, "use_huge_pages"):
            return command.main(shlex.split(line)), said.getvalue()
    finally:
        for number, handler in stops.items():
            signal.signal(number, handler)


def run(line):
    """What a command line that must succeed said."""
    status, said = attempt(line)
    assert status == 0, said
    return said


def contents():
    """The files below the current folder."""
    paths = (os.path.join(folder, n) for folder, _, names in os.walk(".") for n in names)
    return {path: (os.lstat(path).st_mtime_ns, os.lstat(path).st_size) for path in paths}


def error(line, status=1):
    """The one line with which a command line must fail, leaving all files as they were."""
    before = contents()
    found, said = attempt(line)
    assert found == status, said
    assert said.startswith("Error: ")
    assert said.count("\n") == 1, said
    assert contents() == before
    return said
