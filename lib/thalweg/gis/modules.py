"""From each module's options to its job, and the styles of its maps."""

from typing import Any

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.gis import vectors, writing
from thalweg.gis.session import Session
from thalweg.gis.style import Style, code_style, direction_style
from thalweg.jobs.emflow import OUTPUTS as EMFLOW_OUTPUTS
from thalweg.jobs.emflow import Emflow
from thalweg.jobs.pfafstetter import Pfafstetter, check_snap, place_outlets
from thalweg.jobs.pflood import OUTPUTS as PFLOOD_OUTPUTS
from thalweg.jobs.pflood import Pflood
from thalweg.jobs.terraflow import FILL_OUTPUTS, FLOW_OUTPUTS, Terraflow
from thalweg.label.pfafstetter.network import Points

_AREA_NAMES = {"meters": "square meters", "kilometers": "square kilometers"}
_FILLED = Style("Elevation with depressions filled", "elevation units", "elevation")
_STREAM = Style("Drainage network", "category", [(1, (20, 90, 200))], {1: "stream"})


def _common(session: Session) -> dict[str, Any]:
    return {"depression": session.source("depression"), "holes": session.options["holes"]}


def _accumulation(session: Session) -> dict[str, Any]:
    """The options of accumulation and of direction formats."""
    return {
        "input_direction": session.source("input_direction"),
        "weight": session.source("weight"),
        "threshold": session.number("threshold"),
        **{key: session.options[key] for key in ("units", "format", "input_format")},
    }


def _flow_style(session: Session) -> Style:
    units = _AREA_NAMES.get(session.options["units"], session.options["units"])
    if session.options["weight"]:
        units = "weight" if units == "cells" else f"weight times {units}"
    return Style("Flow accumulation", units, "flow")


def terraflow(session: Session) -> None:
    """r.terraflow.py"""
    job = Terraflow(
        outputs=session.outputs(FILL_OUTPUTS + FLOW_OUTPUTS),
        elevation=session.source("elevation"),
        sfd=session.flags["s"],
        spread=session.options["spread"] or None,
        d8cut=session.number("d8cut"),
        flats=session.options["flats"],
        **_accumulation(session),
        **_common(session),
    )
    styles = {
        "filled": _FILLED,
        "direction": direction_style(job.format, multiple=not job.sfd),
        "swatershed": Style("Watersheds of sinks", "label", "random", {0: "drains outside"}),
        "accumulation": _flow_style(session),
        "tci": Style("Topographic convergence index", "ln(a / tan b)", "wetness"),
        "stream": _STREAM,
    }
    session.run(job, styles)


def pflood(session: Session) -> None:
    """r.pflood"""
    job = Pflood(
        outputs=session.outputs(PFLOOD_OUTPUTS),
        elevation=session.source("elevation"),
        neighbors=session.integer("neighbors"),
        method=session.options["method"],
        epsilon=session.flags["e"],
        format=session.options["format"],
        **_common(session),
    )
    styles = {
        "filled": _FILLED,
        "depth": Style("Depth of depressions", _FILLED.units, "depth"),
        "direction": direction_style(job.format),
        "breached": Style("Elevation with depressions breached", _FILLED.units, "elevation"),
        "watershed": Style("Watersheds of outlets", "label", "random"),
        "boundary": Style("Watershed divides", "category", [(1, (150, 30, 30))], {1: "divide"}),
    }
    session.run(job, styles)


def emflow(session: Session) -> None:
    """r.emflow"""
    job = Emflow(
        outputs=session.outputs(EMFLOW_OUTPUTS),
        elevation=session.source("elevation"),
        **_accumulation(session),
        **_common(session),
    )
    styles = {
        "filled": _FILLED,
        "direction": direction_style(job.format),
        "accumulation": _flow_style(session),
        "stream": _STREAM,
    }
    session.run(job, styles)


def _outlet_points(session: Session) -> Points | None:
    coordinates, vector = session.options["coordinates"], session.options["outlets"]
    snap = session.number("snap") or 0
    check_snap(snap, bool(coordinates or vector))
    if not (coordinates or vector):
        return None
    try:
        numbers = [float(text) for text in coordinates.split(",") if coordinates]
        points = list(zip(numbers[::2], numbers[1::2], strict=True))
    except ValueError:
        raise ThalwegError(f"coordinates={coordinates} is not pairs of numbers") from None
    points += vectors.read_points(vector) if vector else []
    region = session.region
    places = np.array([region.place(*point) for point in points]).reshape(-1, 2)
    names = [f"east={east:.12g} north={north:.12g}" for east, north in points]
    return place_outlets(places, names, snap, (region.rows, region.cols))


def pfafstetter(session: Session) -> None:
    """r.pfafstetter"""
    vector = session.new_name("vector") if session.options["vector"] else None
    outputs = session.outputs(("output", "basin"), spare=vector is not None)
    csv = session.file("table")
    units = vectors.Units(session.region, csv, vector)
    job = Pfafstetter(
        outputs=outputs | ({"unit", "table"} if vector else {"table"} if csv else set()),
        **{key: session.source(key) for key in ("direction", "elevation", "accumulation")},
        input_format=session.options["input_format"],
        depth=session.integer("depth"),
        threshold=session.number("threshold"),
        coast=session.flags["c"],
        points=_outlet_points(session),
        table=units if csv or vector else None,
        **_common(session),
    )
    work = session.start(job)
    units.begin(work)
    styles = {
        "output": code_style(job.depth),
        "basin": Style("Basins, by size", "rank", "random"),
        "unit": code_style(0),
    }
    spare = {"unit": writing.draft_name(len(styles))} if vector else {}
    written = session.write(job.run(work, session.geometry), styles, spare)
    if vector:
        units.draw(work, written["unit"])
        session.publishers.append(units.publish)
