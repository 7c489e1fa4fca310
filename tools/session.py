"""A real GRASS session, with the checkout's modules on its PATH."""

import contextlib
import functools
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import psutil

from thalweg.native.types import Array
from tools.install import CHECKOUT


@functools.cache
def _grass_session() -> Any:
    """That package, which cannot be imported where there is no GRASS."""
    os.environ.setdefault("GRASSBIN", shutil.which("grass") or "grass")
    import grass_session

    os.environ["LC_ALL"] = "C.UTF-8"  # Importing it sets a locale that may not exist.
    return grass_session


@functools.cache
def gisbase() -> str:
    """GRASS's folder."""
    return str(_grass_session().get_grass_gisbase())


@dataclass
class Measured:
    """The cost of a command."""

    seconds: float
    #: The greatest sum of proportional set sizes over the processes, in MB.
    memory: float


class Session:
    """The project at `path`, which is made if need be from an EPSG code or a file."""

    def __init__(self, path: str | Path, crs: str) -> None:
        self.path = Path(path).absolute()
        self.mapset = self.path / "PERMANENT"
        self.crs = crs

    def __enter__(self) -> Self:
        grass_session = _grass_session()
        if not self.path.exists():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            command = [os.environ["GRASSBIN"], "-c", self.crs, "-e", str(self.path)]
            subprocess.run(command, check=True, capture_output=True)
        env = grass_session.set_grass_path_env(gisbase(), dict(os.environ))
        self.env = grass_session.grass_init(
            gisbase(), str(self.path.parent), self.path.name, env=env
        )
        commands = self.path / "commands"
        commands.mkdir(exist_ok=True)
        for script in CHECKOUT.glob("r.*/r.*.py"):
            (commands / script.stem).unlink(missing_ok=True)
            (commands / script.stem).symlink_to(script)
        folders = [str(commands), os.path.dirname(sys.executable), env["PATH"]]
        self.env |= {
            "PATH": os.pathsep.join(folders),
            "PYTHONPATH": os.path.join(gisbase(), "etc", "python"),
            "LC_ALL": "C.UTF-8",
            "GRASS_MESSAGE_FORMAT": "plain",
        }
        return self

    def __exit__(self, *exception: object) -> None:
        os.unlink(self.env["GISRC"])

    def command(self, module: str, *flags: str, **options: Any) -> list[str]:
        """A command line, without the options that are None."""
        given = {key: value for key, value in options.items() if value is not None}
        return [module, *flags, *(f"{key}={value}" for key, value in given.items())]

    def attempt(
        self, module: str, *flags: str, stdin: str | None = None, **options: Any
    ) -> subprocess.CompletedProcess[str]:
        """Run a command, in the project's folder."""
        command = self.command(module, *flags, **options)
        return subprocess.run(
            command, env=self.env, cwd=self.path, input=stdin, capture_output=True, text=True
        )

    def run(self, module: str, *flags: str, **options: Any) -> subprocess.CompletedProcess[str]:
        """Run a command that must succeed."""
        done = self.attempt(module, *flags, **options)
        if done.returncode:
            raise RuntimeError(f"{module} failed:\n{done.stderr}")
        return done

    def measure(
        self, command: Sequence[str], interval: float | None = 0.05, limit: float = np.inf
    ) -> Measured:
        """Run a command, and sample its memory from outside unless `interval` is None."""
        start, peak = time.perf_counter(), 0
        with subprocess.Popen(command, env=self.env, stderr=subprocess.PIPE) as process:
            root = psutil.Process(process.pid)
            while True:
                with contextlib.suppress(psutil.Error):
                    family = [root, *root.children(recursive=True)] if interval else []
                    peak = max(peak, sum(p.memory_full_info().pss for p in family))
                with contextlib.suppress(subprocess.TimeoutExpired):
                    errors = process.communicate(timeout=interval)[1]
                    break
                if time.perf_counter() - start > limit:
                    process.terminate()
                    process.communicate()
                    raise TimeoutError(f"{command[0]} was stopped after {limit} s")
        if process.returncode:
            raise RuntimeError(f"{command[0]} failed:\n{errors.decode()}")
        return Measured(time.perf_counter() - start, peak / 1e6)

    def region(
        self, rows: int, cols: int, dx: float = 1, dy: float = 1, north: float | None = None
    ) -> None:
        """Set a region whose west edge is 0."""
        north = rows * dy if north is None else north
        self.run(
            "g.region", n=north, s=north - rows * dy, w=0, e=cols * dx, rows=rows, cols=cols
        )

    def pairs(self, module: str, *flags: str, **options: Any) -> dict[str, str]:
        """The key=value lines that a module prints."""
        lines = self.run(module, *flags, **options).stdout.splitlines()
        return dict(line.split("=", 1) for line in lines if "=" in line)

    def put(self, name: str, array: Any, region: bool = True, **geometry: Any) -> None:
        """Import an array as CELL, FCELL or DCELL; by default, set the region to it."""
        array = np.asarray(array)
        if region:
            self.region(array.shape[0], array.shape[1], **geometry)
        if array.dtype.kind != "f":
            array = array.astype(np.int32)
        self.put_strips(name, [array])

    def put_strips(self, name: str, strips: Iterable[Array]) -> None:
        """Import the rows of the current region, given in pieces of one type."""
        path, now = self.path / "array", self.pairs("g.region", "-g")
        with open(path, "wb") as file:
            for strip in strips:
                strip.tofile(file)
        flag = {"i4": "-s", "f4": "-f", "f8": "-d"}[strip.dtype.str[1:]]
        options: dict[str, Any] = {s: now[s[0]] for s in ("north", "south", "east", "west")}
        options |= {"bytes": strip.itemsize, "rows": now["rows"], "cols": now["cols"]}
        self.run("r.in.bin", flag, "--o", input=path, output=name, **options)
        path.unlink()

    def get(self, name: str) -> Array:
        """A map in the current region as float64, with NaN for NULL."""
        path, now = self.path / "array", self.pairs("g.region", "-g")
        self.run("r.out.bin", "-f", "--o", input=name, output=path, bytes=8, null="nan")
        array = np.fromfile(path).reshape(int(now["rows"]), int(now["cols"]))
        path.unlink()
        return array
