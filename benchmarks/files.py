"""The command on files: against GDAL alone, against the GRASS modules, and its memory."""

import itertools
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import rasterio

from benchmarks import floor, terrains
from benchmarks.bench import FOLDER, REAL, Bench, Row, shape_of
from benchmarks.commands import SFD
from benchmarks.terrains import Shape

FILES = (FOLDER / "files").absolute()
THREE = "terraflow --elevation @ -s --filled f.tif --direction d.tif --accumulation a.tif"
_CRS, WEST, NORTH = "EPSG:32633", 400_000, 5_000_000
_NULL = -9999


def _transform(name: str) -> rasterio.Affine:
    size = terrains.CELL_SIZE[name]
    return rasterio.Affine(size, 0, WEST, 0, -size, NORTH)


def geotiff(name: str, shape: Shape, tiled: bool = True) -> Path:
    """A terrain as a compressed file, made if there is none.

    NULL is a declared number, since whitebox-workflows would take NaN for land.
    """
    path = FILES / f"{name}_{shape[0]}{'' if tiled else '_strips'}.tif"
    if not path.exists():
        FILES.mkdir(parents=True, exist_ok=True)
        strips, draft = terrains.strips(name, shape), path.with_suffix(".part")
        first, top = next(strips), 0
        options = {"tiled": tiled, "compress": "deflate", "zlevel": 1, "bigtiff": "if_safer"}
        grid = shape[1], shape[0], 1, _CRS, _transform(name), first.dtype
        with rasterio.open(
            draft, "w", "GTiff", *grid, num_threads="all_cpus", **options
        ) as file:
            for strip in itertools.chain([first], strips):
                if np.isnan(strip).any():
                    file.nodata = _NULL
                window = (top, top := top + len(strip)), (0, shape[1])
                file.write(np.nan_to_num(strip, nan=_NULL), 1, window=window)
        draft.rename(path)
    return path


def _thousand(name: str) -> Path:
    """The standard terrain as a VRT of 25 by 40 files."""
    path, z, parts = FILES / f"{name}.vrt", terrains.array(name, shape_of(name)), []
    height, width = -(-len(z) // 25), z.shape[1] // 40
    if not path.exists():
        (FILES / name).mkdir(exist_ok=True)
        for top, left in itertools.product(
            range(0, len(z), height), range(0, z.shape[1], width)
        ):
            parts.append(FILES / name / f"{top}_{left}.tif")
            place = _transform(name) * rasterio.Affine.translation(left, top)
            part = z[top : top + height, left : left + width]
            grid = *part.shape[::-1], 1, _CRS, place, z.dtype
            with rasterio.open(parts[-1], "w", "GTiff", *grid, compress="deflate") as file:
                file.write(part, 1)
        subprocess.run(["gdalbuildvrt", "-q", path, *parts], check=True)
    return path


def python() -> list[str]:
    """The start of a command that runs Python with the library, outside GRASS."""
    library = f"PYTHONPATH={Path('lib').absolute()}"
    return ["env", "-u", "LD_LIBRARY_PATH", library, sys.executable]


def command(line: str, terrain: Path | None = None) -> list[str]:
    """A quiet command on files in `FILES`; ``@`` stands for the terrain's."""
    words = [
        str(terrain)
        if w == "@"
        else str(FILES / w)
        if w.endswith((".tif", ".gpkg", ".csv"))
        else w
        for w in line.split()
    ]
    return [*python(), "-m", "thalweg", *words, "--overwrite", "--quiet"]


def floor_of(source: Path | None, outputs: str) -> list[str]:
    """The command that only reads `source` and writes copies of some files."""
    kept = [floor.keep(FILES / name) for name in outputs.split()]
    os.sync()
    return [sys.executable, "-P", floor.__file__, str(source or ""), *kept]


def cells(name: str) -> np.ma.MaskedArray:
    """Those of a file in `FILES`."""
    with rasterio.open(FILES / name) as dataset:
        return dataset.read(1, masked=True)


def files(bench: Bench) -> Iterator[Row]:
    """The command beside GDAL's reading and writing alone, and beside the GRASS module."""
    for name in REAL:
        bench.terrain, tiled = (
            terrains.load(bench, name, shape_of(name)),
            geotiff(name, shape_of(name)),
        )
        for line, module, source, outputs in (
            (THREE, SFD, tiled, "f.tif d.tif a.tif"),
            (
                "pflood --elevation @ --filled f.tif",
                "r.pflood elevation=@ filled=f",
                tiled,
                "f.tif",
            ),
            (
                "emflow --input-direction d.tif --accumulation a.tif",
                "r.emflow input_direction=d accumulation=a",
                FILES / "d.tif",
                "a.tif",
            ),
        ):
            bench.in_turn([ours := command(line, tiled)], 1)
            turns = [ours, floor_of(source, outputs), bench.words(module)]
            seconds, least, grass = bench.in_turn(turns, 5)
            row = {"terrain": name, "command": line.split()[0], "s": seconds}
            yield row | {
                "times the floor": seconds / least,
                "times the module": seconds / grass,
            }
        forms = tiled, geotiff(name, shape_of(name), tiled=False), _thousand(name)
        seconds, strips, mosaic = bench.in_turn([command(THREE, form) for form in forms], 5)
        row = {"terrain": name, "command": "terraflow", "s": seconds}
        yield row | {"times for strips": strips / seconds, "times for a VRT": mosaic / seconds}
