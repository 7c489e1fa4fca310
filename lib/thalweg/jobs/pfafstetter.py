"""Pfafstetter codes, from directions or from a terrain."""

from dataclasses import dataclass

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.flood.fill import fill
from thalweg.grid.geometry import Geometry
from thalweg.jobs.common import Job, require
from thalweg.jobs.terraflow import route
from thalweg.label.pfafstetter.basins import CELL_DIGITS, MOST_DIGITS, code
from thalweg.label.pfafstetter.network import Network, Points, choose
from thalweg.label.pfafstetter.table import Receiver
from thalweg.native.kernel import Array
from thalweg.route.imported import load_d8
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.transfer.product import Products
from thalweg.transfer.source import Source, load_elevation, load_marks, load_weight

OUTPUTS = ("output", "basin", "unit", "table")
#: Bytes per block cell that coding a tile's tributaries can need on each thread.
_STACK_BYTES = 64


def place_outlets(
    places: Array, names: list[str], snap: float, shape: tuple[int, int]
) -> Points:
    """Check outlets given as rows and columns from the region's top left corner."""
    require(names, "There are no outlet points")
    for outside in np.flatnonzero(~((places >= 0) & (places <= shape)))[:1] // 2:
        raise ThalwegError(f"The outlet at {names[outside]} is outside the region")
    return Points(np.minimum(places, np.nextafter(np.array(shape, float), 0)), names, snap)


def check_snap(snap: float, has_outlets: bool) -> None:
    """A snap distance is for outlets."""
    require(0 <= snap < np.inf, f"snap={snap:g} must be a distance of 0 or more")
    require(has_outlets or not snap, "snap has no effect without outlets to move")


@dataclass(frozen=True, kw_only=True)
class Pfafstetter(Job):
    """The job of r.pfafstetter."""

    direction: Source | None = None
    elevation: Source | None = None
    accumulation: Source | None = None
    input_format: str = "auto"
    depth: int = 6
    threshold: float | None = None
    coast: bool = False
    points: Points | None = None
    #: Takes the rows of the output "table".
    table: Receiver | None = None

    def __post_init__(self) -> None:
        self.check_options(OUTPUTS)
        require(
            (self.direction is None) != (self.elevation is None),
            "Give either direction or elevation",
        )
        require(
            self.accumulation is None or self.direction is not None,
            "accumulation needs the direction map that it was made from",
        )
        require(
            self.depth in range(MOST_DIGITS + 1),
            f"depth={self.depth} must be from 0 to {MOST_DIGITS}, the most digits that a "
            "map can hold; with depth=0 the table has codes of any length",
        )
        require((self.threshold or 0) >= 0, "threshold cannot be negative")
        require(
            not (self.coast and self.points),
            "A coast (-c) takes all outlets of a land mass, so outlets cannot be chosen",
        )

    def _directions(self, work: Work, geometry: Geometry) -> Layer:
        if self.direction is not None:
            sinks = load_marks(work, self.depression)
            return load_d8(work, self.direction, self.input_format, sinks).codes
        assert self.elevation is not None
        surface = load_elevation(work, self.elevation)
        outlets = self.outlets(work, surface)
        filled = fill(work, surface.layer, outlets)
        found = route(work, filled, outlets, geometry)
        filled.drop()
        outlets.drop()
        return found.codes

    def run(self, work: Work, geometry: Geometry) -> Products:
        """Do all but the last step."""
        codes = self._directions(work, geometry)
        given = load_weight(work, self.accumulation, halo=True)
        threshold, depth = float(self.threshold or 0), int(self.depth)
        network = Network.of(work, codes, geometry, given, threshold)
        if self.points is not None:
            chosen = choose(work, network, self.points)
            network = Network.of(work, codes, geometry, given, threshold, chosen)
        coded = code(work, network, depth, self.coast, self.outputs, self.table)
        work.store.capacity -= _STACK_BYTES * work.tiling.block_size * work.threads
        products = Products(self.outputs)
        output = np.int32 if depth <= CELL_DIGITS else np.float64
        products.add_together({"output": output, "basin": np.int32, "unit": np.int32}, coded)
        return products
