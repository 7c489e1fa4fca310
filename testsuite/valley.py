"""A valley whose right answers are plain to see, and shapes on it as files."""

import csv

import numpy as np
import pyogrio.raw
import shapely

from filing import UTM
from thalweg import Geometry

CELLS = {"geometry": Geometry(10, 10)}


def valley(cols=21):
    """Its river runs east along row 5, and falls by 1 in each cell."""
    row, col = np.indices((11, cols))
    return (100 - col + 3 * abs(row - 5)).astype(float)


def along(*cols, row=5):
    """A line through the centres of some cells of a row."""
    return [(row, col) for col in cols]


def on_map(shape):
    """A shape whose x and y are columns and rows, with centres at whole numbers, in `UTM`."""

    def place(cells):
        return np.column_stack([*(UTM * tuple((cells[:, :2] + 0.5).T)), cells[:, 2:]])

    shape = shapely.from_wkt(shape) if isinstance(shape, str) else shape
    return shapely.transform(shape, place, include_z=shape.has_z)


def save_shapes(path, shapes, fields=None, **options):
    """Write shapes that `on_map` takes."""
    wkb = shapely.to_wkb([on_map(shape) for shape in shapes])
    values, names = [np.array(v) for v in (fields or {}).values()], list(fields or {})
    options = {"crs": "EPSG:32633", "geometry_type": "Unknown"} | options
    pyogrio.raw.write(str(path), wkb, values, names, **options)
    return path


def rows_of(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def column_of(path, name):
    return [float(row[name] or "nan") for row in rows_of(path)]
