"""Running a program apart from QGIS: its environment, its lines, and stopping it."""

from __future__ import annotations

import contextlib
import os
import queue
import subprocess
import threading
import time
from collections.abc import Callable, Iterable, Mapping, Sequence

from .errors import Failure

#: The starts of the variables with which QGIS sets up its own Python, GDAL and PROJ, or with
#: which pip would install somewhere else. Those for proxies and cloud storage are not here.
_POISON = (
    "PYTHON",
    "__PYVENV_LAUNCHER__",
    "VIRTUAL_ENV",
    "GDAL_DATA",
    "GDAL_DRIVER_PATH",
    "GDAL_PYTHON_DRIVER_PATH",
    "GDAL_SKIP",
    "OGR_DRIVER_PATH",
    "OGR_SKIP",
    "GEOTIFF_CSV",
    "PROJ_LIB",
    "PROJ_DATA",
    "HDF5_PLUGIN_PATH",
    "NETCDF_PLUGIN_DIR",
    "PIP_PREFIX",
    "PIP_PYTHON",
    "PIP_ROOT",
    "PIP_TARGET",
    "PIP_USER",
)
#: Seconds between looks at the Cancel button; and for which an ended program's lines may lag.
_GLANCE, _LAG = 0.1, 5.0


def environment(changes: Mapping[str, str]) -> dict[str, str]:
    """This process's variables, without those that would mislead another Python."""
    kept = {k: v for k, v in os.environ.items() if not k.upper().startswith(_POISON)}
    return {**kept, "PYTHONIOENCODING": "utf-8", **changes}


def _start(words: Sequence[str], variables: Mapping[str, str]) -> subprocess.Popen[bytes]:
    try:
        return subprocess.Popen(
            words,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=environment(variables),
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError as error:
        raise Failure(f"Cannot start {words[0]}: {error.strerror or error}") from None


def _read(process: subprocess.Popen[bytes], lines: queue.Queue[str | None]) -> None:
    """Pass on each line that is not blank, and then None."""
    assert process.stdout is not None
    with contextlib.suppress(OSError), process.stdout:
        for raw in process.stdout:
            if line := raw.decode("utf-8", "replace").strip():
                lines.put(line)
    lines.put(None)


def _lines(process: subprocess.Popen[bytes]) -> Iterable[str]:
    """A program's lines until it has ended, with an empty one whenever it is silent."""
    lines: queue.Queue[str | None] = queue.Queue()
    threading.Thread(target=_read, args=(process, lines), daemon=True).start()
    is_open = True
    last_alive = time.monotonic()
    while is_open:
        try:
            line = lines.get(timeout=_GLANCE)
            is_open = line is not None
        except queue.Empty:
            line = None
            is_open = (
                time.monotonic() < last_alive + _LAG
            )  # A child of its own may hold the pipe.
        if process.poll() is None:
            last_alive = time.monotonic()
        yield line or ""
    while process.poll() is None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(_GLANCE)
        yield ""


def run(
    words: Sequence[str],
    hear: Callable[[str], None],
    is_cancelled: Callable[[], bool],
    grace: float = 0,
    variables: Mapping[str, str] | None = None,
) -> int:
    """Run a program to its end, `hear` each of its lines, and return its exit status.

    Once it `is_cancelled` its input is closed, and after `grace` seconds it is killed. The same
    happens if `hear` raises, so no process is ever left behind.
    """
    process = _start(words, variables or {})
    assert process.stdin is not None
    deadline = None
    try:
        for line in _lines(process):
            if line:
                hear(line)
            if deadline is None and is_cancelled():
                process.stdin.close()
                deadline = time.monotonic() + grace
            if deadline is not None and time.monotonic() >= deadline:
                process.kill()
    finally:
        process.stdin.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(grace)
        process.kill()
    return process.wait()
