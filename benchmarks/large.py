"""The command on large maps: its memory, and the same bits at two budgets."""

import json
import math
import os
import shutil
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyogrio
import rasterio

from benchmarks import terrains
from benchmarks.bench import LARGE, STANDARD, Bench, Row
from benchmarks.files import FILES, NORTH, THREE, WEST, command, geotiff


def measured(bench: Bench, line: str, dem: Path, memory: int) -> Row:
    """One run of a command, with its peak memory."""
    stats = FILES / "stats.json"
    found = bench.measure(command(f"{line} --memory {memory} --stats {stats}", dem), 0.25)
    own = json.loads(stats.read_text())
    peak = max(found.memory, own["peak_memory_bytes"] / 1e6)
    scratch = own["scratch_peak_bytes"] / own["rows"] / own["columns"]
    row = {"command": line, "input": dem.name, "memory": memory, "s": found.seconds, "MB": peak}
    return row | {"scratch B/cell": scratch, "phases": own["phase_seconds"]}


def _digests(line: str) -> list[int]:
    return digests_of(
        *(word for word in line.split() if word.startswith("out") and "." in word)
    )


def digests_of(*names: str) -> list[int]:
    """Files are compared whole, as their blocks are written in a fixed order."""
    digests = []
    for name in names:
        with open(FILES / name, "rb") as file:
            digests.append(0)
            while piece := file.read(1 << 24):
                digests[-1] = zlib.crc32(piece, digests[-1])
    return digests


def memory(bench: Bench) -> Iterator[Row]:
    """250 million cells at --memory 300; and lines and polygons of a dense network."""
    dem, side = geotiff("lidar", LARGE), LARGE[0] * terrains.CELL_SIZE["lidar"]
    places = np.random.default_rng(0).random((100_000, 2)) * [side, -side] + [WEST, NORTH]
    np.savetxt(FILES / "many.csv", places, "%.1f", ",", header="x,y", comments="")
    yield measured(bench, THREE, geotiff("lidar", LARGE, tiled=False), 300)
    given = "--direction d.tif --elevation f.tif"
    for line in (
        f"streams {given} --threshold 20 --link out1.tif --hack out2.tif --hand out3.tif",
        f"basins {given} --outlets many.csv --snap 50 --basin out1.tif --table out.csv",
    ):
        row, digests = measured(bench, line, dem, 300), _digests(line)
        bench.timed(command(f"{line} --memory 4000"))
        yield row | {"same bits": digests == _digests(line)}
    for line in (
        "condition --elevation @ --max-length 200 --output out1.tif",
        "terraflow --elevation @ --spread dinf --accumulation out1.tif --contaminated out2.tif",
    ):
        yield measured(bench, line, dem, 300)
    line = "streams --elevation @ --threshold 20 --vector n.gpkg --polygons n.gpkg"
    row = measured(bench, line, geotiff("lidar", STANDARD), 64)
    yield row | {"links": pyogrio.read_info(FILES / "n.gpkg", "n")["features"]}


def billions(bench: Bench) -> Iterator[Row]:
    """`thalweg run` in 1 GB, on 2.5 billion cells or on a square of ``SIDE=...``."""
    side = int(os.environ.get("SIDE", 50_000))
    shape, folder = (side, side), FILES / "billions"
    row = measured(bench, f"run @ {folder}", geotiff("lidar", shape), 750)
    (rows, cols), lost = shape, math.prod(shape)
    # All flow must leave by the border. Each side is read with the codes that point out of it.
    with (
        rasterio.open(folder / "direction.tif") as ways,
        rasterio.open(folder / "accumulation.tif") as flows,
    ):
        leaving: dict[tuple[int, ...], float] = {}
        for window, codes in (
            (((0, 1), (0, cols)), (32, 64, 128)),
            (((rows - 1, rows), (0, cols)), (2, 4, 8)),
            (((0, rows), (0, 1)), (8, 16, 32)),
            (((0, rows), (cols - 1, cols)), (128, 1, 2)),
        ):
            out, amounts = (
                np.isin(ways.read(1, window=window), codes),
                flows.read(1, window=window),
            )
            cells = np.argwhere(out) + np.array(window)[:, 0]
            leaving |= dict(zip(map(tuple, cells), amounts[out], strict=True))
    links = pyogrio.read_info(folder / "network.gpkg", "streams")["features"]
    yield row | {"cells of flow lost": lost - sum(leaving.values()), "links": links}
    shutil.rmtree(folder)


def topology(bench: Bench) -> Iterator[Row]:
    """The memory that GRASS takes to build vector maps, at memory=64."""
    bench.terrain = terrains.load(bench, "lidar", STANDARD)
    for output in ("link", "vector", "polygons"):
        row = bench.watched(
            f"r.thalweg.streams elevation=@ threshold=200 {output}=n memory=64", 0.2
        )
        yield {
            "output": output,
            **row,
            "links": int(bench.pairs("r.info", "-r", map="n")["max"]),
        }
