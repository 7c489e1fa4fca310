"""What the suites share: a GRASS project, timing, and reporting."""

import json
import statistics
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tools.session import Session, gisbase

FOLDER = Path("build/benchmark")
#: The region of most measurements: 25 million cells.
STANDARD = 5000, 5000
REAL = "lidar", "lakes"
Row = dict[str, Any]


def best_of(repeats: int, function: Callable[[], object]) -> float:
    """The least time of some calls; one of over ten seconds is not repeated."""
    times: list[float] = []
    while len(times) < repeats and min(times, default=0) < 10:
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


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
        """The median times of commands that take turns, so that all meet the same machine."""
        times = [[self.measure(c, None).seconds for c in commands] for _ in range(repeats)]
        return [statistics.median(each) for each in zip(*times, strict=True)]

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
