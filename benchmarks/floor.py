"""The floor of the command: ``python floor.py INPUT OUTPUT...``.

It only reads one file and writes copies of others, which `keep` has prepared, with GDAL on
all cores.
"""

import os
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import rasterio

_CORES = len(os.sched_getaffinity(0))


def keep(path: Path) -> str:
    """Save what the floor needs to write a file like this one, and name it."""
    with rasterio.open(path) as dataset:
        np.save(f"{path}.npy", dataset.read())
        predictor = dataset.tags(ns="IMAGE_STRUCTURE").get("PREDICTOR", 1)
        options = dict(dataset.profile, predictor=int(predictor), zlevel=1, num_threads=_CORES)
    Path(f"{path}.options").write_bytes(pickle.dumps(options))
    return str(path)


def _write(name: str) -> None:
    options = pickle.loads(Path(f"{name}.options").read_bytes())
    cells = np.load(f"{name}.npy", mmap_mode="r")
    with rasterio.open(f"{name}.floor.tif", "w", **options) as dataset:
        for top in range(0, dataset.height, 256):
            part = cells[:, top : top + 256]
            dataset.write(part, window=((top, top + part.shape[1]), (0, dataset.width)))


def _read(source: str) -> None:
    with rasterio.open(source, num_threads=_CORES) as dataset:
        for top in range(0, dataset.height, 256):
            dataset.read(1, window=((top, min(top + 256, dataset.height)), (0, dataset.width)))


def main(source: str, *outputs: str) -> None:
    """Be the floor; with no `source`, that of writing alone."""
    with rasterio.Env(GDAL_CACHEMAX=32 << 20), ThreadPoolExecutor(len(outputs)) as pool:
        if source:
            _read(source)
        list(pool.map(_write, outputs))


if __name__ == "__main__":
    main(*sys.argv[1:])
    os._exit(0)
