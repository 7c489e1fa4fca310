"""r.pfafstetter"""

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.gis import vectors, writing
from thalweg.gis.modules.common import terrain_options
from thalweg.gis.session import Session
from thalweg.gis.style import Style, code_style
from thalweg.jobs.pfafstetter import Pfafstetter, check_snap, place_outlets
from thalweg.label.pfafstetter.network import Points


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


def run(session: Session) -> None:
    """Run the module."""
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
        **terrain_options(session),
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
