"""What the suites share: a GRASS project, timing, and reporting."""

import functools
import json
import os
import statistics
import subprocess
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from tools.session import Session, gisbase

FOLDER = Path("build/benchmark")
#: The region of most measurements: 25 million cells.
STANDARD = 5000, 5000
_ALL = "lidar", "lakes", *["mountains"] * ("DEM" in os.environ), "fractal", "etopo5"
#: The terrains, which ``TERRAINS=...`` chooses among.
REAL = tuple(os.environ.get("TERRAINS", "").split() or _ALL)
LARGE = 15_812, 15_812
#: Anything that has taken this many seconds in all is not repeated again.
_ENOUGH = 8
Row = dict[str, Any]


def shape_of(terrain: str) -> tuple[int, int]:
    """The standard region, but for the one terrain that has its own."""
    return (2161, 4320) if terrain == "etopo5" else STANDARD


def medians(contenders: Sequence[Callable[[], float]], repeats: int) -> list[float]:
    """The median of the seconds that each function reports.

    They take turns, so that all meet the same machine, and all are repeated by the same rule.
    """
    times: list[list[float]] = [[] for _ in contenders]
    for _ in range(repeats):
        for contender, taken in zip(contenders, times, strict=True):
            if sum(taken) < _ENOUGH:
                taken.append(contender())
    return [statistics.median(taken) for taken in times]


def timed(function: Callable[[], object]) -> Callable[[], float]:
    """A contender that calls a function."""

    def contender() -> float:
        start = time.perf_counter()
        function()
        return time.perf_counter() - start

    return contender


class Bench(Session):
    """A project in metres; in a command, ``@`` stands for the terrain's map."""

    terrain = ""

    def words(self, command: str) -> list[str]:
        """A quiet command that may overwrite."""
        return [*command.replace("@", self.terrain).split(), "--overwrite", "--quiet"]

    def seconds(self, command: str, repeats: int = 3) -> float:
        """The median time of a command, with nothing watching it."""
        return self.in_turn([self.words(command)], repeats)[0]

    def in_turn(self, commands: list[list[str]], repeats: int) -> list[float]:
        """The `medians` of commands."""
        return medians(
            [functools.partial(self.timed, command) for command in commands], repeats
        )

    def timed(self, command: list[str]) -> float:
        """One run's time, with nothing watching it."""
        return self.measure(command, None).seconds

    def watched(self, command: str, interval: float = 0.5, limit: float = 3600) -> Row:
        """One run's time and peak memory."""
        found = self.measure(self.words(command), interval, limit)
        return {"s": found.seconds, "MB": found.memory}

    def counted(self, command: str, interval: float = 0.5, limit: float = 3600) -> Row:
        """Likewise for one of this suite's modules, with its own statistics."""
        path = self.path / "stats.json"
        found = self.watched(f"{command} stats={path}", interval, limit)
        return found | json.loads(path.read_text())

    def program(self, name: str) -> str:
        """Compile one of the C programs here."""
        source, target = Path(__file__).with_name(f"{name}.c"), self.path / name
        libraries = [f"-L{gisbase()}/lib", "-lgrass_raster", "-lgrass_gis", "-lm"]
        compiler = ["cc", "-O2", f"-I{gisbase()}/include", "-o", str(target), str(source)]
        subprocess.run([*compiler, *libraries], check=True)
        return str(target)

    def clear(self, pattern: str = "*") -> None:
        """Remove maps."""
        self.run("g.remove", "-f", type="raster", pattern=pattern)


def show(row: Row) -> str:
    """A row of results as a line of text."""
    return ", ".join(
        f"{key}: {value:.4g}" if isinstance(value, float) else f"{key}: {value}"
        for key, value in row.items()
    )
