"""r.terraflow.py"""

from thalweg.gis.modules.common import FILLED, STREAM, flow_options, flow_style, terrain_options
from thalweg.gis.session import Session
from thalweg.gis.style import Style, direction_style
from thalweg.jobs.terraflow import FILL_OUTPUTS, FLOW_OUTPUTS, Terraflow


def run(session: Session) -> None:
    """Run the module."""
    job = Terraflow(
        outputs=session.outputs(FILL_OUTPUTS + FLOW_OUTPUTS),
        elevation=session.source("elevation"),
        sfd=session.flags["s"],
        spread=session.options["spread"] or None,
        d8cut=session.number("d8cut"),
        flats=session.options["flats"],
        **flow_options(session),
        **terrain_options(session),
    )
    styles = {
        "filled": FILLED,
        "direction": direction_style(job.format, multiple=not job.sfd),
        "swatershed": Style("Watersheds of sinks", "label", "random", {0: "drains outside"}),
        "accumulation": flow_style(session),
        "tci": Style("Topographic convergence index", "ln(a / tan b)", "wetness"),
        "stream": STREAM,
    }
    session.run(job, styles)
