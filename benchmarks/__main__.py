"""``make benchmark``: run suites, print their rows, and keep them as JSON."""

import importlib
import json
import sys

from benchmarks import chart
from benchmarks.bench import FOLDER, Bench, show

#: The module of each suite. The first four run by default.
SUITES = {
    "peers": "commands",
    "floors": "commands",
    "libraries": "libraries",
    "papers": "papers",
    "release": "commands",
    "files": "files",
    "large_files": "files",
    "streams": "chain",
    "basins": "chain",
    "condition": "chain",
    "run": "chain",
    "hard": "scale",
    "shapes": "scale",
    "growth": "scale",
    "cluster": "cluster",
    "scale": "scale",
}


def main(names: list[str]) -> None:
    """Run the named suites, one after the other."""
    if unknown := set(names) - SUITES.keys():
        sys.exit(f"There is no suite {min(unknown)}; there are {', '.join(SUITES)}")
    with Bench(FOLDER / "project", "EPSG:32633") as bench:
        for name in names:
            suite = getattr(importlib.import_module(f"benchmarks.{SUITES[name]}"), name)
            print(f"\n{name}: {suite.__doc__}", flush=True)
            rows = []
            for row in suite(bench):
                print(show(row), flush=True)
                rows.append(row)
                (FOLDER / f"{name}.json").write_text(json.dumps(rows, indent=1))
            if name == "peers":
                chart.draw(rows, FOLDER / "peers.png")


main(sys.argv[1:] or list(SUITES)[:4])
