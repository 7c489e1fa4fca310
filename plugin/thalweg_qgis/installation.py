"""The plugin's own environment for the command, which shares nothing with QGIS's Python.

Each attempt builds a new environment in the folder `home`. The file `current` there names the
one in use, and is replaced only once the new one has routed a small terrain.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

from . import command, processes
from .errors import Cancelled, Failure
from .pythons import Python

_CURRENT = "current"
_PREFIX = "env-"
#: Seconds after which an environment that is not in use cannot be one that is being built.
_ABANDONED = 24 * 3600
_TERRAIN = "ncols 3\nnrows 3\nxllcorner 0\nyllcorner 0\ncellsize 1\n9 9 9\n9 5 9\n9 1 9\n"


def _python_in(environment: Path) -> Path:
    return environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def _current(home: Path) -> Path | None:
    with contextlib.suppress(OSError, ValueError):
        name = (home / _CURRENT).read_text(encoding="utf-8").strip()
        return next((one for one in home.glob(f"{_PREFIX}*") if one.name == name), None)
    return None


def installed_python(home: Path) -> str | None:
    """The Python that has the command, if an installation has been completed."""
    current = _current(home)
    return str(_python_in(current)) if current and _python_in(current).exists() else None


def library_folders(python: Python) -> list[str]:
    """Where OSGeo4W and conda keep the DLLs of their Python's `ssl`, `sqlite3` and `ctypes`."""
    home = Path(python.home)
    folders = [home / "Library" / "bin"]
    if home.parent.name.lower() == "apps":
        folders.append(home.parent.parent / "bin")
    return [str(folder) for folder in folders if folder.is_dir()]


def _link_libraries(python: Python, environment: Path) -> None:
    """Such a Python finds its DLLs by a start-up file, which an environment lacks."""
    lines = [
        f"import os; os.path.isdir({folder!a}) and os.add_dll_directory({folder!a})\n"
        for folder in library_folders(python)
    ]
    path = environment / "Lib" / "site-packages" / "thalweg_libraries.pth"
    path.write_text("".join(lines), encoding="ascii")


class Installer:
    """One attempt. `hear` gets its events as from the command, and `is_cancelled` stops it."""

    def __init__(
        self,
        home: Path,
        needs: command.Needs,
        hear: Callable[[command.Event], None],
        is_cancelled: Callable[[], bool],
    ) -> None:
        self._home = home
        self._needs = needs
        self._hear = hear
        self._is_cancelled = is_cancelled

    def _begin(self, phase: str, percent: int) -> None:
        self._hear({"event": "phase", "text": f"{phase}..."})
        self._hear({"event": "progress", "percent": percent, "pass": 1})

    def _run(self, words: Sequence[str], scratch: Path) -> None:
        last: deque[str] = deque(maxlen=5)

        def hear(line: str) -> None:
            last.append(line)
            self._hear({"event": "note", "text": line})

        variables = dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(scratch))
        status = processes.run(words, hear, self._is_cancelled, variables=variables)
        if self._is_cancelled():
            raise Cancelled
        if status:
            raise Failure("\n".join(["Thalweg was not installed; nothing was changed.", *last]))

    def _try_out(self, program: str, scratch: Path) -> None:
        terrain = scratch / "terrain.asc"
        terrain.write_text(_TERRAIN, encoding="ascii")
        made = command.Command(command.in_python(program), "Nothing was changed")
        arguments = ["run", str(terrain), str(scratch / "results")]
        command.run(made, self._needs, arguments, lambda event: None, self._is_cancelled)

    def _build(self, python: Python, wheel: str, environment: Path) -> None:
        scratch = environment / "tmp"
        scratch.mkdir()
        program = str(_python_in(environment))
        module = "-I", "-X", "utf8", "-m"
        self._begin(f"Making an environment from {python.program}", 0)
        self._run([python.program, *module, "venv", "--without-pip", str(environment)], scratch)
        if python.system == "win32":
            _link_libraries(python, environment)
        self._run([program, *module, "ensurepip"], scratch)
        self._begin("Downloading and installing packages", 15)
        # The wheel goes by its path: the name "thalweg" on an index may be anybody's.
        pip = "pip", "install", "--no-input", "--no-user", "--disable-pip-version-check"
        choices = "--only-binary=:all:", "--progress-bar=off", "--no-warn-script-location"
        self._run([program, *module, *pip, *choices, wheel], scratch)
        self._begin("Trying it out", 90)
        self._try_out(program, scratch)
        shutil.rmtree(scratch, ignore_errors=True)

    def _remove_abandoned(self) -> None:
        """Remove what was left by attempts during which QGIS was killed."""
        for other in self._home.glob(f"{_PREFIX}*"):
            if (
                other != _current(self._home)
                and other.stat().st_mtime < time.time() - _ABANDONED
            ):
                shutil.rmtree(other, ignore_errors=True)

    def install(self, python: Python, wheel: str) -> str:
        """Put a wheel in a new environment, in place of any earlier; return its Python."""
        self._home.mkdir(parents=True, exist_ok=True)
        self._remove_abandoned()
        environment = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=self._home))
        try:
            self._build(python, wheel, environment)
            earlier = _current(self._home)
            (environment / _CURRENT).write_text(environment.name, encoding="utf-8")
            os.replace(environment / _CURRENT, self._home / _CURRENT)
        except BaseException:
            shutil.rmtree(environment, ignore_errors=True)
            raise
        if earlier is not None:
            shutil.rmtree(earlier, ignore_errors=True)
        return str(_python_in(environment))
