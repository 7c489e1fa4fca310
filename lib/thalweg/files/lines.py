"""Lines from any vector file."""

import numpy as np

from thalweg.errors import require
from thalweg.files.features import Features
from thalweg.files.placing import Placer
from thalweg.grid.frame import Frame, Lines
from thalweg.native.types import Array
from thalweg.schedule.work import Listener


def _come_near(lines: Lines, frame: Frame) -> bool:
    """Whether the box around any segment meets the grid."""
    a, b = lines.places[:-1], lines.places[1:]
    overlaps = (np.maximum(a, b) >= 0) & (np.minimum(a, b) <= frame.shape)
    meets = np.asarray(overlaps.all(axis=1))
    meets[lines.offsets[1:-1] - 1] = False  # From one line's end to the next one's start.
    return bool(meets.any())


def read_lines(
    label: str, path: str, frame: Frame, crs: str | None, listener: Listener
) -> Lines:
    """The lines of a file that messages call `label`, on a raster whose system is `crs`.

    Each part of a multi-line is a line, as is each ring of a polygon. Every line has two
    vertices or more, and none that is NaN.
    """
    found = Features(label, path, "lines", listener)
    placer = Placer.of_features(label, frame, crs, found.crs, listener)
    sizes = np.diff(found.offsets)
    require((sizes > 1).any(), f"{label} has no lines")

    def placed(at: Array) -> Lines:
        lost = np.r_[0, np.cumsum(np.isnan(at[0]))][found.offsets]
        kept = (sizes > 1) & (np.diff(lost) == 0)
        east, north = at[:, np.repeat(kept, sizes)]
        return Lines.at(frame, east, north, np.r_[0, np.cumsum(sizes[kept])], label)

    lines = placed(placer(found.x, found.y))
    if not _come_near(lines, frame):
        reason = placer.reason(found.x, found.y, lambda at: _come_near(placed(at), frame))
        listener.warning(f"No line of {label} is on the raster: {reason}")
    if dropped := int((sizes > 1).sum()) - len(lines):
        listener.warning(
            f"{label} has lines with no place in the raster's coordinate system, which are "
            f"left out: {dropped}"
        )
    return lines
