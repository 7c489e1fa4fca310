"""TerraFlow (Arge et al. 2003): FILL floods and routes, FLOW accumulates."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from thalweg.accumulate.forest import Values, gather
from thalweg.accumulate.rain import Rain
from thalweg.accumulate.spread import spread
from thalweg.accumulate.wetness import wetness
from thalweg.flood.fill import fill
from thalweg.grid.geometry import Geometry
from thalweg.jobs.common import Job, check_stream, require
from thalweg.label.sinks import sink_watersheds
from thalweg.native.kernel import Array
from thalweg.route.flats import route_flats
from thalweg.route.imported import load_with_elevation
from thalweg.route.slopes import Directions, route_slopes
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer
from thalweg.transfer.product import Products, direction_block, stream_block
from thalweg.transfer.source import Source, load_elevation, load_weight

FILL_OUTPUTS = ("filled", "direction", "swatershed")
FLOW_OUTPUTS = ("accumulation", "tci", "stream")


def route(
    work: Work,
    filled: Layer,
    outlets: Layer,
    geometry: Geometry,
    multiple: bool = False,
    spreads: bool = False,
    convergent: bool = False,
) -> Directions:
    """The directions of a flooded terrain; with masks if `multiple` or flow `spreads`."""
    with work.phase("directions", "Assigning flow directions...", passes=3 + convergent):
        found, flat = route_slopes(work, filled, outlets, geometry, multiple or spreads)
        route_flats(work, found, flat, multiple, convergent)
    return found


@dataclass(frozen=True, kw_only=True)
class Terraflow(Job):
    """The job of r.terraflow.py."""

    elevation: Source
    input_direction: Source | None = None
    weight: Source | None = None
    sfd: bool = False
    spread: str | None = None
    d8cut: float | None = None
    threshold: float | None = None
    flats: str = "shortest"
    units: str = "cells"
    format: str = "power2"
    input_format: str = "auto"

    def __post_init__(self) -> None:
        self.check_options(FILL_OUTPUTS + FLOW_OUTPUTS)
        check_stream(self.outputs, self.threshold)
        require(
            self.sfd or self.format == "power2" or "direction" not in self.outputs,
            f"format={self.format} holds one direction per cell, so it needs SFD routing (-s)",
        )
        if self.input_direction is not None:
            for name in FILL_OUTPUTS:
                require(
                    name not in self.outputs,
                    f"input_direction skips flooding and routing, so {name} cannot be written",
                )
            require(
                self.depression is None,
                "depression cannot change the directions given by input_direction",
            )

    @property
    def spreads(self) -> bool:
        """Whether FLOW uses multiple directions."""
        chosen = not self.sfd if self.spread is None else self.spread == "mfd"
        return chosen and not self.outputs.isdisjoint(FLOW_OUTPUTS)

    def run(self, work: Work, geometry: Geometry) -> Products:
        """Do all but the last step."""
        products = Products(self.outputs)
        surface = load_elevation(work, self.elevation)
        z = surface.layer
        if self.input_direction is not None:
            found = load_with_elevation(
                work, self.input_direction, self.input_format, z, geometry, self.spreads
            )
        else:
            outlets = self.outlets(work, surface)
            if products.wants("swatershed"):
                products.add(
                    "swatershed", np.int32, sink_watersheds(work, z, outlets, geometry)
                )
            if products.wants("filled", "direction", *FLOW_OUTPUTS):
                z = fill(work, z, outlets)
                products.add("filled", z.dtype, z.get)
            if not products.wants("direction", *FLOW_OUTPUTS):
                return products
            convergent = self.flats == "convergent"
            found = route(work, z, outlets, geometry, not self.sfd, self.spreads, convergent)
            outlets.drop()
            encode = functools.partial(direction_block, found, self.format, not self.sfd)
            products.add("direction", np.int16, encode)
        if not (self.spreads or products.wants("filled", "tci")):
            z.drop()
        if products.wants(*FLOW_OUTPUTS):
            self._flow(work, z, found, geometry, products)
        return products

    def _flow(
        self, work: Work, z: Layer, found: Directions, geometry: Geometry, products: Products
    ) -> None:
        cut = math.inf if self.d8cut is None else self.d8cut
        if not self.spreads:
            cut = -math.inf

        def accumulate(rain: Rain) -> Values:
            with work.phase("accumulation", "Accumulating flow..."):
                if self.spreads:
                    return spread(work, z, found, rain, cut)
                return gather(work, found.codes, rain)

        rain = by_area = Rain.by_area(work.tiling, geometry)
        if products.wants("accumulation", "stream"):
            rain = Rain.of(work.tiling, geometry, self.units, load_weight(work, self.weight))
        flows = areas = accumulate(rain)
        index, threshold, unit = products.wants("tci"), self.threshold, rain.area_of_one()
        if index and unit is None:
            areas, unit = accumulate(by_area), by_area.area_of_one()

        def render(tile: int) -> dict[str, Array]:
            blocks = {"accumulation": (block := flows(tile))}
            if threshold is not None:
                blocks["stream"] = stream_block(block, threshold)
            if index and unit is not None:
                block = block if areas is flows else areas(tile)
                blocks["tci"] = wetness(block, unit, z, found, cut, geometry, tile)
            return blocks

        dtypes = {"accumulation": np.float64, "tci": np.float32, "stream": np.bool_}
        products.add_together(dtypes, render)
