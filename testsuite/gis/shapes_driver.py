"""Runs, as a GRASS module would, a job that draws fixed shapes over a map of labels."""

import sys

import numpy as np

from thalweg.gis import session
from thalweg.gis.helper import Helpers
from thalweg.grid.formats import NULL_INT
from thalweg.jobs import common
from thalweg.jobs.job import Job
from thalweg.jobs.options import Output
from thalweg.transfer.shapes import Areas, Parts, Shapes
from thalweg.transfer.source import load_weight
from thalweg.transfer.tables import Table

ROWS = {
    "id": np.array([1, 2, 5]),
    "order": np.array([3, 2, 1]),
    "to": np.array(["02085070", "it's", "x"], object),
}
COLUMNS = {"id": "integer", "order": "integer", "to": "text"}


class Drawing(Job):
    """Label 1 lies within 2, and 2 within 5."""

    elevation = common.ELEVATION
    points = Output("points", "Points")
    lines = Output("lines", "Lines")
    empty = Output("lines", "No lines")
    areas = Output("polygons", "Areas")

    def run(self, work, frame):
        products, table = self.products(), Table(COLUMNS, lambda: iter([ROWS]))
        cells = np.array([[0.5, 0.5], [1.5, 0.5], [1.5, 2.5], [0, 0], [2, 3]])
        lines = [Parts.lines(cells, [0, 3, 3]), Parts.lines(cells, [3, 5])]
        points = [Parts.points(np.array([[0.5, 0.5], [np.nan, np.nan], [1.5, 2.5]]))]
        layer = load_weight(work, self.elevation)

        def labels(tile):
            return np.nan_to_num(layer.get(tile).astype(float), nan=NULL_INT).astype(np.int32)

        for name, records in {
            "points": Shapes("Points", "points", table, lambda: iter(points)),
            "lines": Shapes("Lines", "lines", table, lambda: iter(lines)),
            "empty": Shapes("", "lines", Table(COLUMNS, lambda: iter([])), lambda: iter([])),
            "areas": Areas("Areas", table, labels, np.array([0, 2, 5, 0, 0, 0])),
        }.items():
            products.add_records(name, records)
        return products


if __name__ == "__main__":
    session.main(Drawing, dict(word.split("=") for word in sys.argv[1:]), {}, Helpers())
