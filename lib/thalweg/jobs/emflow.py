"""EMFlow (Gomes et al. 2015): RWFlood, and accumulation block by block."""

import functools
from dataclasses import dataclass

import numpy as np

from thalweg.accumulate.forest import Values, gather
from thalweg.accumulate.rain import Rain
from thalweg.flood.fill import fill
from thalweg.flood.ordered import ties
from thalweg.flood.ordered.terrain import Terrain
from thalweg.grid.geometry import Geometry
from thalweg.jobs.common import Job, check_stream, require
from thalweg.native.kernel import Array
from thalweg.route.imported import load_d8
from thalweg.route.slopes import Directions
from thalweg.schedule.work import Work
from thalweg.transfer.product import Products, direction_block, stream_block
from thalweg.transfer.source import Source, load_elevation, load_marks, load_weight

OUTPUTS = ("filled", "direction", "accumulation", "stream")


def _render_flow(flows: Values, threshold: float | None, tile: int) -> dict[str, Array]:
    blocks = {"accumulation": flows(tile)}
    if threshold is not None:
        blocks["stream"] = stream_block(blocks["accumulation"], threshold)
    return blocks


@dataclass(frozen=True, kw_only=True)
class Emflow(Job):
    """The job of r.emflow."""

    elevation: Source | None = None
    input_direction: Source | None = None
    weight: Source | None = None
    threshold: float | None = None
    units: str = "cells"
    format: str = "45degree"
    input_format: str = "auto"

    def __post_init__(self) -> None:
        self.check_options(OUTPUTS)
        check_stream(self.outputs, self.threshold)
        require(
            (self.elevation is None) != (self.input_direction is None),
            "Give either elevation or input_direction",
        )
        require(
            self.elevation is not None or "filled" not in self.outputs,
            "filled needs elevation; input_direction has no heights to fill",
        )

    @property
    def is_ordered(self) -> bool:
        return self.elevation is not None

    def run(self, work: Work, geometry: Geometry) -> Products:
        """Do all but the last step."""
        products = Products(self.outputs)
        if self.elevation is not None:
            surface = load_elevation(work, self.elevation)
            given, outlets = self.elevation.dtype, self.outlets(work, surface)
            filled = fill(work, surface.layer, outlets)
            products.add("filled", given, filled.get)
            if self.outputs == {"filled"}:
                return products
            land = Terrain(filled, given, outlets)
            found = Directions(ties.directions(work, land, products.wants("filled")), None)
        else:
            assert self.input_direction is not None
            sinks = load_marks(work, self.depression)
            found = load_d8(work, self.input_direction, self.input_format, sinks)
        encode = functools.partial(direction_block, found, self.format, False)
        products.add("direction", np.int16, encode)
        # A mere change of format is traced too, so that no map with a cycle is written.
        if products.wants("accumulation", "stream") or self.elevation is None:
            rain = Rain.of(work.tiling, geometry, self.units, load_weight(work, self.weight))
            with work.phase("accumulation", "Accumulating flow..."):
                flows = gather(work, found.codes, rain)
            render = functools.partial(_render_flow, flows, self.threshold)
            products.add_together({"accumulation": np.float64, "stream": np.bool_}, render)
        return products
