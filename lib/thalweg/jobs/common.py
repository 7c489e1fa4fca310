"""What the jobs share."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

from thalweg.accumulate.rain import UNITS
from thalweg.errors import ThalwegError
from thalweg.flood.ordered import terrain
from thalweg.flood.outlets import find_outlets
from thalweg.grid.formats import FORMATS
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.transfer.source import Source, Surface, load_marks

CHOICES: dict[str, tuple[Any, ...]] = {
    "holes": ("barrier", "outlet"),
    "format": tuple(FORMATS),
    "input_format": ("auto", *FORMATS),
    "units": UNITS,
    "spread": ("sfd", "mfd", None),
    "flats": ("shortest", "convergent"),
    "method": ("auto", "original", "improved"),
    "neighbors": (8, 4, 6),
}


def require(condition: object, message: str) -> None:
    """Refuse a job unless `condition` holds."""
    if not condition:
        raise ThalwegError(message)


def _listed(values: Iterable[Any]) -> str:
    return ", ".join(str(value) for value in values if value is not None)


@dataclass(frozen=True, kw_only=True)
class Job:
    """The maps wanted and the options of a run; making one checks them."""

    outputs: frozenset[str]
    depression: Source | None = None
    holes: str = "barrier"

    def check_options(self, offered: Collection[str], **more: Any) -> None:
        """Refuse unknown outputs and, in the fields and `more`, NaN and unknown choices."""
        require(self.outputs, f"No output is named; give at least one of {_listed(offered)}")
        for name in sorted(self.outputs):
            require(name in offered, f"Unknown output {name!r}; there are {_listed(offered)}")
        for name, value in (vars(self) | more).items():
            if name in CHOICES:
                allowed = CHOICES[name]
                require(value in allowed, f"{name}={value} is not one of {_listed(allowed)}")
            elif isinstance(value, float):
                require(not math.isnan(value), f"{name} must be a number")

    @property
    def is_ordered(self) -> bool:
        """Whether the job has a flood that goes cell by cell."""
        return False

    def index_bytes(self, shape: tuple[int, int]) -> int:
        """Memory for indexes that only this job has, to be set aside from the budget."""
        return terrain.index_bytes(shape) if self.is_ordered else 0

    def outlets(self, work: Work, surface: Surface, neighbours: int = 8) -> Layer:
        """The edge cells and real sinks of a terrain."""
        sinks = load_marks(work, self.depression)
        found = find_outlets(work, surface.layer, surface.nulls, self.holes, sinks, neighbours)
        if sinks is not None:
            sinks.drop()
        return found


def check_stream(outputs: Collection[str], threshold: float | None) -> None:
    """A drainage network and its threshold go together."""
    if "stream" in outputs:
        require(threshold is not None, "stream needs threshold, the flow above which it runs")
    else:
        require(threshold is None, "threshold has no effect without the output stream")
