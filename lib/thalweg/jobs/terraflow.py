"""TerraFlow (Arge et al. 2003): FILL floods and routes, FLOW accumulates."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from thalweg.accumulate.doubt import doubtful
from thalweg.accumulate.rain import Rain
from thalweg.accumulate.spread import Spread, spread
from thalweg.accumulate.wetness import facet_wetness, wetness
from thalweg.errors import require
from thalweg.flood.fill import fill
from thalweg.grid.frame import Frame
from thalweg.grid.geometry import Geometry
from thalweg.jobs import common
from thalweg.jobs.common import Flag, Number, Raster
from thalweg.jobs.job import Job
from thalweg.jobs.options import Option, Output
from thalweg.native.types import Array
from thalweg.route.facets import Facets, route_facets
from thalweg.route.flats import route
from thalweg.route.slopes import Directions
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Values
from thalweg.transfer.product import Products
from thalweg.transfer.rendering import above, encoded, ones
from thalweg.transfer.source import load_elevation, load_weight
from thalweg.transfer.style import ANGLES, Style, direction_style
from thalweg.tree.flow import FlowTree

FILL_OUTPUTS = ("filled", "direction", "swatershed")
FLOW_OUTPUTS = ("accumulation", "tci", "stream", "contaminated")


class _Flow(NamedTuple):
    """A routed terrain, the facets if flow follows those, and the flow that takes one way."""

    work: Work
    z: Layer
    found: Directions
    facets: Facets | None
    cut: float
    sharing: str

    def accumulate(self, rain: Rain) -> Values:
        work, facets = self.work, self.facets
        with work.phase("accumulation", "Accumulating flow..."):
            if facets is not None:
                return spread(work, facets.bearings, facets.directions, rain, self.cut, True)
            if self.sharing == "sfd":
                return FlowTree(work, self.found.codes).downstream(rain)
            return spread(work, self.z, self.found, rain, self.cut)


def _index(
    z: Layer,
    found: Directions,
    facets: Facets | None,
    cut: float,
    geometry: Geometry,
    areas: Values,
    unit: Any,
    rise: float,
    tile: int,
) -> Array:
    block = areas(tile)
    if facets is None:
        return wetness(block, unit, z, found, cut, geometry, rise, tile)
    return facet_wetness(block, unit, facets, block > cut, rise, tile)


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
    angle = Output(
        "raster",
        "D-infinity flow directions",
        "In radians counterclockwise from east",
        style=Style("D-infinity flow direction", "radians", ANGLES),
    )
    contaminated = common.CONTAMINATED
    stream = common.STREAM
    threshold = common.THRESHOLD
    spread: Option[str | None] = Option(
        "text",
        "How accumulated flow is passed on",
        "Default: as it is routed",
        choices={
            "sfd": "All to the dominant direction",
            "mfd": "Shared among all lower neighbors",
            "dinf": "Shared between the two neighbors of the steepest facet (D-infinity)",
        },
    )
    d8cut = Number(
        "number",
        "Accumulation above which flow takes a single direction",
        "Only has an effect on flow that spreads",
    )
    flats = common.FLATS
    z_units = common.Z_UNITS
    units = common.UNITS
    holes = common.HOLES
    border = common.BORDER
    sfd = Flag("flag", "SFD (D8) flow (default is MFD)", letter="s")

    def check(self) -> None:
        common.check_border(self, "input_direction")
        common.check_stream(self.stream, self.threshold)
        require(
            self.sfd or self.format == "power2" or not self.direction,
            f"format={self.format} holds one direction per cell, so it needs SFD routing (-s)",
        )
        require(
            not (self.sfd and self.angle),
            "angle needs D-infinity, so it cannot go with SFD routing (-s)",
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
    def sharing(self) -> str | None:
        """How FLOW passes water on, if it runs."""
        chosen = self.spread or ("sfd" if self.sfd else "mfd")
        return None if self.outputs.isdisjoint(FLOW_OUTPUTS) else chosen

    def idle(self) -> dict[str, str]:
        flows = "accumulation stream" + " contaminated" * (self.d8cut is not None)
        idle = common.idle_outputs(
            self,
            format="direction",
            weight=flows,
            units=flows,
            spread=" ".join(FLOW_OUTPUTS),
            d8cut=" ".join(FLOW_OUTPUTS),
            flats=" ".join(("direction", "angle", *FLOW_OUTPUTS)),
        )
        if self.sharing == "sfd":
            idle["d8cut"] = "on flow that does not spread"
        return idle | common.idle_routing(self, "input_direction")

    @property
    def unknown_heights(self) -> str | None:
        return "the unit of the coordinates" if self.tci else None

    @property
    def measures(self) -> bool:
        return self.units != "cells" or self.tci

    def run(self, work: Work, frame: Frame) -> Products:
        products, geometry = self.products(), frame.geometry
        if self.input_direction is None:
            surface = common.load_terrain(work, self, frame)
        else:
            surface = load_elevation(work, self.elevation)
        z, has_facets, facets = surface.layer, self.angle or self.sharing == "dinf", None
        if self.input_direction is not None:
            from thalweg.transfer.directions.reading import load_with_elevation

            spreads = has_facets or self.sharing == "mfd"
            found = single = load_with_elevation(
                work, self.input_direction, self.input_format, z, geometry, spreads
            )
        else:
            outlets = common.outlets_of(work, self, surface)
            if self.swatershed:
                from thalweg.label.sinks import sink_watersheds

                products.add(
                    "swatershed", np.int32, sink_watersheds(work, z, outlets, geometry)
                )
            if products.wants("filled", "direction", "angle", *FLOW_OUTPUTS):
                z = fill(work, z, outlets)
                products.add("filled", z.dtype, z.get)
            if not products.wants("direction", "angle", *FLOW_OUTPUTS):
                return products
            found, single = self._route(work, z, outlets, geometry, has_facets)
            encode = encoded(found, self.format, not self.sfd)
            products.add("direction", np.int16, encode)
        if has_facets:
            has_cut, is_given = self.d8cut is not None, self.input_direction is not None
            facets = route_facets(work, z, single.codes, geometry, has_cut, is_given)
            products.add("angle", np.float32, facets.angles)
        if not (self.sharing == "mfd" or products.wants("filled", "tci")):
            z.drop()
        if self.sharing is not None:
            self._flow(
                _Flow(
                    work,
                    z,
                    found,
                    facets if self.sharing == "dinf" else None,
                    self._cut,
                    self.sharing,
                ),
                geometry,
                products,
            )
        return products

    def _route(
        self, work: Work, z: Layer, outlets: Layer, geometry: Geometry, has_facets: bool
    ) -> tuple[Directions, Directions]:
        """The directions as asked for, and those that facets fall back on, which are single."""
        multiple = not self.sfd and (self.direction or self.sharing in ("sfd", "mfd"))
        found = single = route(
            work, z, outlets, geometry, multiple, self.sharing == "mfd", self.flats
        )
        if multiple and has_facets:
            single = route(work, z, outlets, geometry, flats=self.flats)
        outlets.drop()
        return found, single

    @property
    def _cut(self) -> float:
        """The flow above which it takes one direction."""
        if self.sharing == "sfd":
            return -math.inf
        return math.inf if self.d8cut is None else self.d8cut

    def _flow(self, flow: _Flow, geometry: Geometry, products: Products) -> None:
        work = flow.work
        rain = by_area = Rain.by_area(work.tiling, geometry)
        if products.wants("accumulation", "stream") or (
            self.contaminated and self.d8cut is not None
        ):
            rain = Rain.of(work.tiling, geometry, self.units, load_weight(work, self.weight))
        flows = areas = flow.accumulate(rain)
        if self.contaminated:
            receivers = flows.receivers if isinstance(flows, Spread) else None
            doubt = doubtful(
                work, (flow.facets.directions if flow.facets else flow.found).codes, receivers
            )
            products.add("contaminated", np.bool_, ones(work.tiling, doubt))
        products.add("accumulation", np.float64, flows)
        if isinstance(flows, Spread):
            products.spent += [flows.values, flows.elevation]
        if self.threshold is not None:
            products.add(
                "stream", np.bool_, ones(work.tiling, above(work.tiling, flows, self.threshold))
            )
        if flow.facets is not None and not products.wants("angle", "tci"):
            flow.facets.bearings.drop()
        if self.tci:
            if rain.area_of_one() is None:
                rain, areas = by_area, flow.accumulate(by_area)
            rise = self.heights.in_map_units(geometry)
            index = functools.partial(
                _index, *flow[1:5], geometry, areas, rain.area_of_one(), rise
            )
            products.add("tci", np.float32, index)
