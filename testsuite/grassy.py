"""What tests ask of a GRASS session."""

import subprocess

import numpy as np

import pausing
from tools.session import Session

#: The integer that stands for NULL in arrays.
NULL = -(2**31)


class Grass(Session):
    def start(self, module, *flags, pauses=(), **options):
        """Start a command as the leader of its own process group; see `pausing`."""
        env = pausing.environment(self.path, self.env, *pauses) if pauses else self.env
        command = self.command(module, *flags, **options)
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, env=env, process_group=0, **pipes)

    def error(self, module, *flags, **options):
        """The one error that a command must end with, leaving the maps as they were."""
        before = self.maps()
        done = self.attempt(module, *flags, **options)
        return self.failure(before, done.returncode, done.stderr)

    def failure(self, before, status, said):
        assert status == 1, said
        assert said.count("ERROR:") == 1, said
        assert "Traceback" not in said
        assert self.maps() == before
        assert self.litter() == []
        return " ".join(said.partition("ERROR:")[2].split())

    def cell_areas(self, name):
        """Make a map of r.mapcalc's `area()`, on one thread.

        In GRASS 8.5 the threads of r.mapcalc share one variable for the area of their rows,
        so that some rows come out wrong.
        """
        has_threads = "nprocs" in self.run("r.mapcalc", "--interface-description").stdout
        self.run("r.mapcalc", expression=f"{name} = area()", nprocs=1 if has_threads else None)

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
