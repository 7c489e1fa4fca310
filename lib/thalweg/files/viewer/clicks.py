"""The answer to a click: the basin and the path of one cell, and how the page gets them."""

import base64
import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.files.folder.stored import Folder
from thalweg.files.viewer.figures import heights_in, reach_at
from thalweg.grid.frame import Points
from thalweg.grid.geometry import cell_sizes
from thalweg.jobs.delineation import Delineate, Trace
from thalweg.jobs.indexed import Indexed
from thalweg.jobs.start import Resources, start
from thalweg.label.snapping import snap
from thalweg.native.types import Array
from thalweg.schedule.progress import Listener
from thalweg.schedule.work import Work
from thalweg.transfer.shapes import Shapes
from thalweg.transfer.tables import Table

#: The most cells that a click may move, and points in the profile that the page draws.
_FARTHEST, _MOST_POINTS = 1024, 600
_MEMORY = 64
_CUT = "It reaches the border of the map, so it may be larger."


class OffTheData(ThalwegError):
    """A click that has no cell."""


class _Warnings(Listener):
    """Keeps them for the page."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def warning(self, message: str) -> None:
        if message not in self.messages:
            self.messages.append(message)


def _known(value: Any) -> Any:
    """JSON has no NaN."""
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _packed(numbers: Array) -> str:
    """Whole numbers in little room, as an outline can have millions."""
    return base64.b64encode(numbers.astype("<i4").tobytes()).decode()


@dataclass(frozen=True)
class Answer:
    """The records of one cell."""

    folder: Folder
    work: Work
    basin: Shapes
    path: Shapes
    profile: Table
    warnings: list[str]

    def figures(self) -> dict[str, Any]:
        """The path's row, and what else is known of the basin."""
        row = {name: column[0] for name, column in self.path.table.whole().items()}
        del row["moved"], row["status"]
        if self.folder.has("conditioned"):
            row["elevation"] = next(self.profile.chunks())["elevation"][0]
            row |= heights_in(self.folder, next(self.basin.parts()))
        return {name: _known(value) for name, value in row.items()}

    def reach(self) -> dict[str, Any]:
        """What is known of the stream at the cell, if there is one."""
        row, col = next(self.path.parts()).cells[0].astype(int).tolist()
        return {name: _known(value) for name, value in reach_at(self.folder, row, col).items()}

    def for_page(self) -> dict[str, Any]:
        """As JSON, with the rows and columns of all rings' corners and of the cells."""
        profile = next(self.profile.chunks())
        count = len(profile["distance"])
        shown = np.linspace(0, count - 1, min(count, _MOST_POINTS)).round().astype(int)
        outline = next(self.basin.parts())
        is_cut = (
            (outline.cells == 0) | (outline.cells == self.folder.record.frame.shape)
        ).any()
        return {
            "basin": _packed(outline.cells),
            "rings": _packed(outline.offsets[-1]),
            "path": _packed(next(self.path.parts()).cells),
            "figures": self.figures(),
            "reach": list(self.reach().items()),
            "profile": {
                name: [_known(value) for value in profile[name][shown]]
                for name in ("distance", "elevation", "up_area")
            }
            | {"vertex": shown.tolist()},
            "warnings": self.warnings + [_CUT] * bool(is_cut),
        }


def _outlet(terrain: Indexed, east: float, north: float, reach: float) -> Points:
    """The cell with the largest flow within `reach` cells' heights of a click."""
    frame = terrain.frame
    places = Points.at(frame, [east], [north]).places
    if not frame.contains(places).all():
        raise OffTheData("That is outside the terrain.")
    sizes = cell_sizes(frame.geometry, places[:, 0])
    distance = min(reach * sizes[0, 0], _FARTHEST * sizes.min())
    snapped = snap(terrain.work, terrain.flow_codes, terrain.areas(), places, sizes, distance)
    if not snapped.on_data[0]:
        raise OffTheData("There is no data there.")
    return Points.at(frame, *frame.coordinates(*snapped.cells.T))


@contextlib.contextmanager
def answer(
    folder: Folder, east: float, north: float, reach: float, directory: str | None
) -> Iterator[Answer]:
    """Answer a click, with threads and scratch files that last no longer than the answer."""
    listener = _Warnings()
    resources = Resources(memory=_MEMORY, directory=directory)
    with start(Delineate(), folder.record.frame, resources, listener) as work:
        with folder.indexed(work) as terrain:
            outlet = _outlet(terrain, east, north, reach)
            job = Delineate(coordinates=outlet, vector=True)
            placed = job.place(terrain, warns_of_small=False)  # The map shows a missed river.
            basin = job.answer_at(terrain, placed).records
            path = Trace(vector=True, profile=True).answer_at(terrain, placed).records
        outline, line, profile = basin["vector"], path["vector"], path["profile"]
        assert isinstance(outline, Shapes) and isinstance(line, Shapes)
        assert isinstance(profile, Table)
        yield Answer(folder, work, outline, line, profile, listener.messages)
