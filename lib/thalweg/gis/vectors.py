"""Outlet points from vector maps, and the polygons and table of units."""

import os
import subprocess
from typing import Any

from thalweg.errors import ThalwegError
from thalweg.gis import clib, writing
from thalweg.gis.files import DraftFile
from thalweg.native.kernel import Array
from thalweg.schedule.work import Work

#: The columns after `cat`, in names short enough for any database driver.
COLUMNS = {
    "basin": "integer",
    "code": "text",
    "area": "double precision",
    "up_area": "double precision",
    "east": "double precision",
    "north": "double precision",
    "downstream": "integer",
}


def _run(module: str, *flags: str, **options: Any) -> str:
    """The output of a GRASS module, whose failure is one error."""
    command = [module, "--quiet", *flags, *(f"{k}={v}" for k, v in options.items())]
    env = os.environ | {"GRASS_MESSAGE_FORMAT": "plain"}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, env=env, stdout=pipe, stderr=pipe, process_group=0) as child:
        try:
            writing.claim_files(child.pid)
            output, errors = child.communicate()
        except BaseException:
            os.killpg(child.pid, 9)  # With the database driver that it started.
            raise
    if child.returncode:
        cause = os.fsdecode(errors).partition("ERROR:")[2].partition("ERROR:")[0]
        raise ThalwegError(" ".join(cause.split()) or f"{module} failed")
    return os.fsdecode(output)


def read_points(name: str) -> list[tuple[float, float]]:
    """The easting and northing of each point in a vector map."""
    text = _run("v.out.ascii", input=name, layer=-1, type="point", precision=17, separator="|")
    return [
        (float(x), float(y)) for x, y, *_ in (line.split("|") for line in text.splitlines())
    ]


def remove_drafts() -> None:
    """Remove this run's unfinished vector maps, and those that killed runs left."""
    for name in writing.abandoned("vector"):
        try:
            _run("g.remove", "-f", type="vector", name=name)
        except ThalwegError:  # It was stopped too early to be a map.
            clib.gis().G_remove(b"vector", name.encode())


class Units:
    """Takes the rows of the table, for a CSV file, a vector map or both."""

    def __init__(self, region: clib.Region, csv: DraftFile | None, vector: str | None) -> None:
        self._region, self._csv, self._vector = region, csv, vector
        self._draft = writing.draft_name(0)
        self._rows: DraftFile | None = None
        self._longest = 1
        if vector and not (vector.replace("_", "a").isalnum() and vector[0].isalpha()):
            raise ThalwegError(f"vector=<{vector}> must be a letter, then letters, digits or _")

    def begin(self, work: Work) -> None:
        """Get ready for rows."""
        if self._csv:
            self._csv.append(",".join(["cat", *COLUMNS]) + "\n")
        if self._vector:
            self._rows = DraftFile(os.path.join(work.scratch.path, "units"), "directory")

    def __call__(self, table: dict[str, Array]) -> None:
        east, north = self._region.coordinates(table["row"], table["column"])
        names = "unit", "basin", "code", "area", "upstream_area"
        columns = [*(table[name] for name in names), east, north, table["downstream"]]
        text = "".join(
            "{},{},{},{:.15g},{:.15g},{:.15g},{:.15g},{}\n".format(*row)
            for row in zip(*(column.tolist() for column in columns), strict=True)
        )
        self._longest = max(self._longest, *map(len, table["code"]), 1)
        for file in filter(None, (self._csv, self._rows)):
            file.append(text)

    def draw(self, work: Work, raster: str) -> None:
        """Make the draft of the vector map from a raster of unit numbers."""
        assert self._rows is not None
        with work.phase("vector", "Drawing polygons..."):
            _run("r.to.vect", "-vt", "--o", input=raster, output=self._draft, type="area")
            types = COLUMNS | {"code": f"varchar({self._longest})"}
            _run(
                "v.db.addtable", map=self._draft, columns=",".join(map(" ".join, types.items()))
            )
            link = _run("v.db.connect", "-g", map=self._draft, separator="|")
            _, table, _, database, driver = link.rstrip("\n").split("|")
            script = DraftFile(os.path.join(work.scratch.path, "units.sql"), "directory")
            script.append(f"DELETE FROM {table};\n")
            self._rows.publish()
            with open(self._rows.path) as file:
                while lines := file.readlines(2**20):
                    script.append("".join(_insert(table, line) for line in lines))
            script.publish()
            _run("db.execute", input=script.path, database=database, driver=driver)
            _run(
                "v.support",
                map=self._draft,
                map_name="Pfafstetter units",
                cmdhist=os.environ.get("CMDLINE", ""),
            )

    def publish(self) -> None:
        """Give the vector map its name."""
        _run("g.rename", "--o", vector=f"{self._draft},{self._vector}")


def _insert(table: str, line: str) -> str:
    cat, basin, code, rest = line.rstrip().split(",", 3)
    return f"INSERT INTO {table} VALUES ({cat},{basin},'{code}',{rest});\n"
