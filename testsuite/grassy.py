"""A real GRASS session, with the checkout's modules on its PATH."""

import contextlib
import functools
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

os.environ.setdefault("GRASSBIN", shutil.which("grass") or "grass")
import grass_session

CHECKOUT = Path(__file__).resolve().parents[1]
#: The integer that stands for NULL in arrays.
NULL = -(2**31)


@functools.cache
def _gisbase():
    return grass_session.get_grass_gisbase()


@dataclass
class Measured:
    seconds: float
    #: The greatest sum of proportional set sizes over the processes, in MB.
    memory: float


class Grass:
    def __init__(self, path, crs):
        self.path = Path(path)
        self.mapset = self.path / "PERMANENT"
        self.crs = crs

    def __enter__(self):
        if not self.path.exists():
            command = [os.environ["GRASSBIN"], "-c", self.crs, "-e", str(self.path)]
            subprocess.run(command, check=True, capture_output=True)
        env = grass_session.set_grass_path_env(_gisbase(), dict(os.environ))
        self.env = grass_session.grass_init(
            _gisbase(), str(self.path.parent), self.path.name, env=env
        )
        commands = self.path / "commands"
        commands.mkdir(exist_ok=True)
        for script in CHECKOUT.glob("r.*/r.*.py"):
            (commands / script.stem).unlink(missing_ok=True)
            (commands / script.stem).symlink_to(script)
        folders = [str(commands), os.path.dirname(sys.executable), env["PATH"]]
        self.env |= {
            "PATH": os.pathsep.join(folders),
            "PYTHONPATH": os.path.join(_gisbase(), "etc", "python"),
            "LC_ALL": "C.UTF-8",
            "GRASS_MESSAGE_FORMAT": "plain",
        }
        return self

    def __exit__(self, *exception):
        os.unlink(self.env["GISRC"])

    def command(self, module, *flags, **options):
        given = {key: value for key, value in options.items() if value is not None}
        return [module, *flags, *(f"{key}={value}" for key, value in given.items())]

    def start(self, module, *flags, **options):
        pipe = subprocess.PIPE
        command = self.command(module, *flags, **options)
        return subprocess.Popen(command, env=self.env, stdout=pipe, stderr=pipe, text=True)

    def attempt(self, module, *flags, stdin=None, **options):
        command = self.command(module, *flags, **options)
        return subprocess.run(
            command, env=self.env, input=stdin, capture_output=True, text=True
        )

    def run(self, module, *flags, **options):
        done = self.attempt(module, *flags, **options)
        assert done.returncode == 0, done.stderr
        return done

    def error(self, module, *flags, **options):
        """The one error that a command must end with, leaving the maps as they were."""
        before = self.maps()
        done = self.attempt(module, *flags, **options)
        assert done.returncode == 1, done.stderr
        assert done.stderr.count("ERROR:") == 1, done.stderr
        assert "Traceback" not in done.stderr
        assert self.maps() == before
        assert self.litter() == []
        return " ".join(done.stderr.partition("ERROR:")[2].split())

    def measure(self, module, *flags, prefix=(), interval=0.05, **options):
        """Run a command, and watch its time and memory from outside."""
        command = [*prefix, *self.command(module, *flags, "--quiet", **options)]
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
        assert process.returncode == 0, errors.decode()
        return Measured(time.perf_counter() - start, peak / 1e6)

    def region(self, rows, cols, dx=1, dy=1, north=None):
        north = rows * dy if north is None else north
        bounds = {"n": north, "s": north - rows * dy, "w": 0, "e": cols * dx}
        self.run("g.region", **bounds, rows=rows, cols=cols)

    def pairs(self, module, *flags, **options):
        """The key=value lines that a module prints."""
        lines = self.run(module, *flags, **options).stdout.splitlines()
        return dict(line.split("=", 1) for line in lines if "=" in line)

    def put(self, name, array, region=True, **geometry):
        """Import an array as CELL, FCELL or DCELL; by default, set the region to it."""
        array = np.asarray(array)
        if region:
            self.region(*array.shape, **geometry)
        if array.dtype.kind != "f":
            array = array.astype(np.int32)
        self.put_strips(name, [array])

    def put_strips(self, name, strips):
        """Import the rows of the current region, given in pieces of one type."""
        path, now = self.path / "array", self.pairs("g.region", "-g")
        with open(path, "wb") as file:
            for strip in strips:
                strip.tofile(file)
        flag = {"i4": "-s", "f4": "-f", "f8": "-d"}[strip.dtype.str[1:]]
        options = {side: now[side[0]] for side in ("north", "south", "east", "west")}
        options |= {"bytes": strip.itemsize, "rows": now["rows"], "cols": now["cols"]}
        self.run("r.in.bin", flag, "--o", input=path, output=name, **options)
        path.unlink()

    def get(self, name):
        """A map in the current region as float64, with NaN for NULL."""
        path, now = self.path / "array", self.pairs("g.region", "-g")
        self.run("r.out.bin", "-f", "--o", input=name, output=path, bytes=8, null="nan")
        array = np.fromfile(path).reshape(int(now["rows"]), int(now["cols"]))
        path.unlink()
        return array

    def maps(self):
        """The files of all maps, with the times they were written."""
        elements = ["cell", "fcell", "cellhd", "cats", "colr", "hist", "cell_misc", "vector"]
        return {
            str(path.relative_to(self.mapset)): path.stat().st_mtime_ns
            for element in elements
            for path in (self.mapset / element).glob("*")
        }

    def litter(self):
        """Whatever is in the mapset's temporary folder."""
        return sorted(path.name for path in (self.mapset / ".tmp").glob("*/*"))


def as_null(array):
    """A library result as `Grass.get` would give it."""
    if array.dtype.kind == "b":
        return np.where(array, 1.0, np.nan)
    if array.dtype.kind == "f":
        return array.astype(float)
    return np.where(array == np.iinfo(array.dtype).min, np.nan, array)
