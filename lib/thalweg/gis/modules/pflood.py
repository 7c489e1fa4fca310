"""r.pflood"""

from thalweg.gis.modules.common import FILLED, terrain_options
from thalweg.gis.session import Session
from thalweg.gis.style import Style, direction_style
from thalweg.jobs.pflood import OUTPUTS, Pflood


def run(session: Session) -> None:
    """Run the module."""
    job = Pflood(
        outputs=session.outputs(OUTPUTS),
        elevation=session.source("elevation"),
        neighbors=session.integer("neighbors"),
        method=session.options["method"],
        epsilon=session.flags["e"],
        format=session.options["format"],
        **terrain_options(session),
    )
    styles = {
        "filled": FILLED,
        "depth": Style("Depth of depressions", FILLED.units, "depth"),
        "direction": direction_style(job.format),
        "breached": Style("Elevation with depressions breached", FILLED.units, "elevation"),
        "watershed": Style("Watersheds of outlets", "label", "random"),
        "boundary": Style("Watershed divides", "category", [(1, (150, 30, 30))], {1: "divide"}),
    }
    session.run(job, styles)
