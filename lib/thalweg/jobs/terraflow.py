"""TerraFlow (Arge et al. 2003): FILL floods and routes, FLOW accumulates."""

import functools
import math

import numpy as np

from thalweg.accumulate.rain import Rain
from thalweg.accumulate.spread import spread
from thalweg.accumulate.wetness import wetness
from thalweg.errors import require
from thalweg.flood.fill import fill
from thalweg.grid.frame import Frame
from thalweg.grid.geometry import Geometry
from thalweg.jobs import common
from thalweg.jobs.common import Flag, Number, Raster, Text
from thalweg.jobs.job import Job
from thalweg.jobs.options import Option, Output
from thalweg.label.sinks import sink_watersheds
from thalweg.native.types import Array
from thalweg.route.flats import route
from thalweg.route.slopes import Directions
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Values
from thalweg.transfer.directions.reading import load_with_elevation
from thalweg.transfer.product import Products, direction_block, stream_block
from thalweg.transfer.source import load_elevation, load_weight
from thalweg.transfer.style import Style, direction_style
from thalweg.tree.flow import FlowTree

FILL_OUTPUTS = ("filled", "direction", "swatershed")
FLOW_OUTPUTS = ("accumulation", "tci", "stream")


class Terraflow(Job):
    """Fills depressions, routes flow and accumulates it on terrains of any size."""

    module = "r.terraflow.py"
    keywords = "flow", "accumulation", "sink"

    elevation = common.ELEVATION
    input_direction = Raster(
        "raster",
        "Flow directions",
        "Skips flooding and routing: elevation must be the flooded terrain",
        exact=True,
    )
    input_format = common.INPUT_FORMAT
    depression = common.DEPRESSION
    weight = common.WEIGHT
    filled = common.FILLED
    direction = Output(
        "raster", "Flow directions", style=lambda job: direction_style(job.format, not job.sfd)
    )
    format = common.direction_format("power2")
    swatershed = Output(
        "raster",
        "Watersheds of sinks",
        style=Style("Watersheds of sinks", "label", "random", {0: "drains outside"}),
    )
    accumulation = common.ACCUMULATION
    tci = Output(
        "raster",
        "Topographic convergence index",
        style=Style("Topographic convergence index", "ln(a / tan b)", "wetness"),
    )
    stream = common.STREAM
    threshold = common.THRESHOLD
    spread: Option[str | None] = Option(
        "text",
        "How accumulated flow is passed on",
        "Default: as it is routed",
        choices={
            "sfd": "All to the dominant direction",
            "mfd": "Shared among all lower neighbors",
        },
    )
    d8cut = Number(
        "number",
        "Accumulation above which flow takes a single direction",
        "Only has an effect on flow that spreads",
    )
    flats = Text(
        "text",
        "How flow crosses flat areas",
        default="shortest",
        choices={
            "shortest": "By the shortest way to a spill point",
            "convergent": "Also away from higher ground",
        },
    )
    units = common.UNITS
    holes = common.HOLES
    sfd = Flag("flag", "SFD (D8) flow (default is MFD)", letter="s")

    def check(self) -> None:
        common.check_stream(self.stream, self.threshold)
        require(
            self.sfd or self.format == "power2" or not self.direction,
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

    @property
    def measures(self) -> bool:
        return self.units != "cells" or self.tci

    def run(self, work: Work, frame: Frame) -> Products:
        products, geometry = self.products(), frame.geometry
        surface = load_elevation(work, self.elevation)
        z = surface.layer
        if self.input_direction is not None:
            found = load_with_elevation(
                work, self.input_direction, self.input_format, z, geometry, self.spreads
            )
        else:
            outlets = common.outlets_of(work, self, surface)
            if self.swatershed:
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
                return FlowTree(work, found.codes).downstream(rain)

        rain = by_area = Rain.by_area(work.tiling, geometry)
        if products.wants("accumulation", "stream"):
            rain = Rain.of(work.tiling, geometry, self.units, load_weight(work, self.weight))
        flows = areas = accumulate(rain)
        index, threshold, unit = self.tci, self.threshold, rain.area_of_one()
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
