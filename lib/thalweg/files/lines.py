"""Lines and polygons from any vector file."""

from dataclasses import replace

import numpy as np

from thalweg.errors import require
from thalweg.files.features import Features
from thalweg.files.reprojection import Reprojector
from thalweg.grid.frame import Frame, Lines
from thalweg.native.types import Array
from thalweg.schedule.progress import Listener
from thalweg.transfer.geometries import POINT


def _come_near(lines: Lines, frame: Frame) -> bool:
    """Whether the box around any line meets the grid."""
    if not len(lines):
        return False
    low, high = (f.reduceat(lines.places, lines.offsets[:-1]) for f in (np.minimum, np.maximum))
    return bool(((high >= 0) & (low <= frame.shape)).all(axis=1).any())


def lines_of(
    label: str, layer: Features, frame: Frame, crs: str | None, listener: Listener
) -> Lines:
    """The lines of a layer that messages call `label`, on a raster whose system is `crs`.

    Each part of a multi-line is a line, as is each ring of a polygon. Every line has two
    vertices or more, and none that is NaN.
    """
    shapes = layer.shapes
    shapes.refuse(label, "lines", POINT)
    require((shapes.sizes > 1).any(), f"{label} has no lines")
    reprojector = Reprojector.of_features(label, frame, crs, layer.crs, listener)

    def placed(at: Array) -> Lines:
        moved = replace(shapes, x=at[0], y=at[1])
        return moved.lines(label, frame, column=layer.column, parse=layer.reals)

    lines = placed(reprojector(shapes.x, shapes.y))
    if not _come_near(lines, frame):
        reason = reprojector.reason(
            shapes.x, shapes.y, lambda at: _come_near(placed(at), frame)
        )
        listener.warning(f"No line of {label} is on the raster: {reason}")
    if dropped := int((shapes.sizes > 1).sum()) - len(lines):
        listener.warning(
            f"{label} has lines with no place in the raster's coordinate system, which are "
            f"left out: {dropped}"
        )
    return lines


def read_lines(
    label: str,
    path: str,
    frame: Frame,
    crs: str | None,
    listener: Listener,
    encoding: str | None = None,
) -> Lines:
    """Like `lines_of`, from a file."""
    layer = Features(label, path, ["lines"], listener, encoding)
    return lines_of(label, layer, frame, crs, listener)
