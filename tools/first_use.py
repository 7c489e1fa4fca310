"""Check an installed Thalweg as a new user meets it: `thalweg run`, and then `thalweg view`.

Run this file with the Python of that installation. It needs nothing else of the checkout.
"""

import argparse
import csv
import json
import math
import os
import subprocess
import sys
import sysconfig
import tempfile
import urllib.request
from pathlib import Path

import numpy as np
import rasterio

import thalweg
from thalweg.native import cache
from thalweg.system import machine

_COMMAND = os.path.join(sysconfig.get_path("scripts"), "thalweg")
_SIDE = 300


def check(holds: object, problem: str) -> None:
    """End with an error unless something holds."""
    if not holds:
        sys.exit(f"ERROR: {problem}")


def save_valley(path: Path) -> Path:
    """A rough valley that falls to the south."""
    rows, cols = np.mgrid[:_SIDE, :_SIDE]
    heights = abs(cols - _SIDE / 2) - rows / 5 + 3 * np.random.default_rng(1).random(rows.shape)
    place = rasterio.Affine(10, 0, 500_000, 0, -10, 4_000_000)
    grid = _SIDE, _SIDE, 1, "EPSG:32633", place
    with rasterio.open(path, "w", "GTiff", *grid, "float32") as file:
        file.write(heights.astype("float32"), 1)
    return path


def kernel_files() -> set[Path]:
    """All that is compiled, wherever a run would put it."""
    return {path for folder in cache.usable_folders() for path in Path(folder).glob("*")}


def check_map(results: Path) -> None:
    """The map has its page and library, and a click on the largest river gives its basin."""
    with rasterio.open(results / "accumulation.tif") as file:
        cells = file.read(1, masked=True)
        east, north = file.xy(*np.unravel_index(cells.argmax(), cells.shape))
    outlet = "--coordinates", f"{east},{north}"
    table = results.with_name("basin.csv")
    subprocess.run([_COMMAND, "delineate", results, *outlet, "--table", table], check=True)
    [basin] = csv.DictReader(table.read_text(encoding="utf-8").splitlines())
    command = [_COMMAND, "view", str(results), "--no-browser", "--quiet"]
    browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout is not None
            address = server.stdout.readline().strip()
            check(address, "thalweg view did not start")
            for page in ("", "page/leaflet.js", "tiles/0/0/0"):
                check(len(browser.open(address + page).read()) > 500, f"/{page} is empty")
            answer = json.load(browser.open(f"{address}click?east={east}&north={north}"))
        finally:
            server.terminate()
    is_same = math.isclose(answer["figures"]["up_area"], float(basin["up_area"]), rel_tol=1e-6)
    check(is_same, "the click's basin is not that of thalweg delineate")


def main() -> None:
    """Run on the given DEM, or else on a made one, in a folder with spaces and accents."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--target", help="the set of kernels that this processor must choose")
    parser.add_argument("dem", nargs="?", type=Path)
    given = parser.parse_args()
    home = Path(thalweg.__file__).parent
    check(home.is_relative_to(sys.prefix), f"{home} is not an installed Thalweg")
    target = machine.targets()[0]
    check(given.target in (None, target), f"The kernels for {target} were chosen")
    before = kernel_files()
    with tempfile.TemporaryDirectory(prefix="Río Łyna ", ignore_cleanup_errors=True) as folder:
        dem = given.dem or save_valley(Path(folder, "vallée.tif"))
        results = Path(folder, "résultats 川")
        done = subprocess.run([_COMMAND, "run", dem, results, "--memory", "8", "--rain", "50"])
        check(done.returncode == 0, "thalweg run failed")
        check_map(results)
    check(kernel_files() == before, "Kernels were compiled")
    print(f"run and view work, with the kernels for {machine.architecture()} {target}")


if __name__ == "__main__":
    main()
