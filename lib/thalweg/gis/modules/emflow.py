"""r.emflow"""

from thalweg.gis.modules.common import FILLED, STREAM, flow_options, flow_style, terrain_options
from thalweg.gis.session import Session
from thalweg.gis.style import direction_style
from thalweg.jobs.emflow import OUTPUTS, Emflow


def run(session: Session) -> None:
    """Run the module."""
    job = Emflow(
        outputs=session.outputs(OUTPUTS),
        elevation=session.source("elevation"),
        **flow_options(session),
        **terrain_options(session),
    )
    styles = {
        "filled": FILLED,
        "direction": direction_style(job.format),
        "accumulation": flow_style(session),
        "stream": STREAM,
    }
    session.run(job, styles)
