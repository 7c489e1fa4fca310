"""The options and styles that modules share."""

from typing import Any

from thalweg.gis.session import Session
from thalweg.gis.style import Style

_AREA_NAMES = {"meters": "square meters", "kilometers": "square kilometers"}
FILLED = Style("Elevation with depressions filled", "elevation units", "elevation")
STREAM = Style("Drainage network", "category", [(1, (20, 90, 200))], {1: "stream"})


def terrain_options(session: Session) -> dict[str, Any]:
    """The options of sinks and holes."""
    return {"depression": session.source("depression"), "holes": session.options["holes"]}


def flow_options(session: Session) -> dict[str, Any]:
    """The options of accumulation and of direction formats."""
    return {
        "input_direction": session.source("input_direction"),
        "weight": session.source("weight"),
        "threshold": session.number("threshold"),
        **{key: session.options[key] for key in ("units", "format", "input_format")},
    }


def flow_style(session: Session) -> Style:
    """The style of accumulation, with its units."""
    units = _AREA_NAMES.get(session.options["units"], session.options["units"])
    if session.options["weight"]:
        units = "weight" if units == "cells" else f"weight times {units}"
    return Style("Flow accumulation", units, "flow")
