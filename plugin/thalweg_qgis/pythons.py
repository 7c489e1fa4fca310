"""Finding a Python that can hold the command. Inside QGIS, `sys.executable` is often QGIS."""

from __future__ import annotations

import glob
import json
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from . import processes
from .errors import Cancelled, Failure

LEAST = 3, 11
#: Seconds in which a Python must say what it is.
_PATIENCE = 60
_PROBE = """
import importlib.util, json, platform, sys, sysconfig
needed = "venv", "ensurepip", "_ssl", "_sqlite3"
lacking = [name for name in needed if not importlib.util.find_spec(name)]
machine = sysconfig.get_platform()[4:] if sys.platform == "win32" else platform.machine()
about = sys.executable, sys.base_prefix, sys.version_info[:2], sys.platform, machine, lacking
print("python:" + json.dumps(about))
"""


class Python(NamedTuple):
    """What a Python says of itself."""

    program: str
    home: str
    version: Sequence[int]
    system: str
    machine: str
    #: The parts of the standard library that are needed, and that it does not have.
    lacking: Sequence[str]


def _of_qgis() -> Iterator[str]:
    if sys.platform == "win32":
        yield os.path.join(sys.base_prefix, "python.exe")
    else:
        yield os.path.join(sys.base_prefix, "bin", "python{}.{}".format(*sys.version_info))
        yield os.path.join(os.path.dirname(sys.executable), "bin", "python3")  # On macOS.


def _of_others() -> Iterator[str]:
    """QGIS on Windows and on macOS does not have the user's PATH."""
    names = ["python3", "python", *(f"python3.{n}" for n in range(LEAST[1], 20)), "py"]
    yield from filter(None, map(shutil.which, names))
    places = [
        (os.environ.get("LOCALAPPDATA"), "Programs/Python/Python3*/python.exe"),
        (os.environ.get("PROGRAMFILES"), "Python3*/python.exe"),
        ("/Library/Frameworks/Python.framework", "Versions/3.*/bin/python3"),
        ("/opt/homebrew", "bin/python3"),
    ]
    for folder, pattern in places:
        if folder:
            yield from sorted(glob.glob(os.path.join(glob.escape(folder), pattern)))


def candidates() -> list[str]:
    """The Pythons on this machine, QGIS's own first."""
    return [
        path for path in dict.fromkeys([*_of_qgis(), *_of_others()]) if os.path.isfile(path)
    ]


def _probe(program: str, is_cancelled: Callable[[], bool]) -> Python:
    lines: list[str] = []
    deadline = time.monotonic() + _PATIENCE
    processes.run(
        [program, "-I", "-c", _PROBE],
        lines.append,
        lambda: is_cancelled() or time.monotonic() > deadline,
    )
    for line in lines:
        if line.startswith("python:"):
            return Python(*json.loads(line.partition(":")[2]))
    raise Failure(f"{program} does not run as Python 3")


def wheel_for(python: Python, wheels: Sequence[str]) -> str | None:
    """The wheel for a Python's system. One for any Linux comes before the builder's own."""
    systems = {"win32": ["win"], "darwin": ["macosx"], "linux": ["manylinux", "linux"]}
    for system in systems.get(python.system, []):
        for wheel in wheels:
            tag = os.path.basename(wheel).rpartition("-")[2]
            if tag.startswith(system) and tag.endswith(f"_{python.machine.lower()}.whl"):
                return wheel
    return None


def _fitting_wheel(python: Python, wheels: Sequence[str]) -> str:
    """Refuse a Python that will not do."""
    if tuple(python.version) < LEAST:
        raise Failure("{} is Python {}.{}".format(python.program, *python.version))
    if python.lacking:
        advice = "; on Debian and Ubuntu, install python3-venv" * (
            "ensurepip" in python.lacking
        )
        raise Failure(f"{python.program} has no {' and no '.join(python.lacking)}{advice}")
    wheel = wheel_for(python, wheels)
    if wheel is None:
        raise Failure(
            f"{python.program} is for {python.system} on {python.machine}, "
            "for which this plugin has no build of Thalweg"
        )
    return wheel


def choose(
    programs: Sequence[str], wheels: Sequence[str], is_cancelled: Callable[[], bool]
) -> tuple[Python, str]:
    """The first of some Pythons that will do, and its wheel."""
    reasons = []
    for program in programs:
        try:
            python = _probe(program, is_cancelled)
            return python, _fitting_wheel(python, wheels)
        except Failure as reason:
            reasons.append(str(reason))
        if is_cancelled():
            raise Cancelled
    advice = (
        "Thalweg needs Python {}.{} or later. Install one, as from python.org, and name it "
        "in this dialog if it is not found."
    ).format(*LEAST)
    raise Failure("\n".join([advice, *dict.fromkeys(reasons)]))
