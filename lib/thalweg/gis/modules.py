"""From each module's options to its job, and the styles of its maps."""

from typing import Any

from thalweg.gis.session import Session
from thalweg.gis.style import Style, direction_style
from thalweg.jobs.terraflow import FILL_OUTPUTS, FLOW_OUTPUTS, Terraflow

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
