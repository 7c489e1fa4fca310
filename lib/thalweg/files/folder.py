"""``thalweg run``: the whole chain, into a folder."""

import contextlib
import os
from collections.abc import Mapping
from typing import Any

from thalweg.errors import ThalwegError
from thalweg.files import report, session
from thalweg.files.outputs import Files
from thalweg.files.overview import Overview
from thalweg.files.terminal import Terminal
from thalweg.jobs.basins import Basins
from thalweg.jobs.chain import PARTS, Chain
from thalweg.jobs.condition import KEEPS
from thalweg.transfer.destination import deliver, write_text
from thalweg.transfer.tables import Table

_ALWAYS = (
    "conditioned",
    "direction",
    "accumulation",
    "link",
    "catchment",
    "hand",
    "streams",
    "catchments",
)
_ENDINGS = {"raster": ".tif", "table": ".csv"}
#: What the report takes, once the maps are written.
_REPORT_BYTES = 60_000_000


def _make_folder(path: str, stack: contextlib.ExitStack) -> None:
    """Make a folder and its parents, to be removed again if they stay empty."""
    if os.path.isdir(path := os.path.abspath(path)):
        return
    _make_folder(os.path.dirname(path), stack)
    try:
        os.mkdir(path)
    except OSError as error:
        raise ThalwegError(f"Cannot make the folder {path}: {error.strerror}") from None

    @stack.callback
    def remove() -> None:
        with contextlib.suppress(OSError):
            os.rmdir(path)


def _settings(job: Chain, given: Mapping[str, Any]) -> dict[str, str]:
    """What was given, and the threshold that was chosen."""
    found = {
        name: given[name]
        for name in ("elevation", *job.taken(), "band", "nodata")
        if given[name] is not None
    }
    if given["threshold"] is None and job.threshold is not None:
        found["threshold"] = f"{job.threshold:g} (chosen)"

    def text(value: Any) -> str:
        if isinstance(value, tuple | list):
            return " ".join(map(text, value[:20])) + " ..." * (len(value) > 20)
        return (
            f"{value:.12g}"
            if isinstance(value, float)
            else "yes"
            if value is True
            else str(value)
        )

    return {
        f"--{n.replace('_', '-')}".replace("--elevation", "DEM"): text(v)
        for n, v in found.items()
        if v is not False
    }


def run(given: Mapping[str, Any], terminal: Terminal, stack: contextlib.ExitStack) -> None:
    """Run the chain on what the command line gave, by option."""
    folder, names = given["folder"], list(_ALWAYS)
    names += ["sinks", "depressions"] * any(given[name] is not None for name in KEEPS)
    names += PARTS[Basins].values() if given["outlets"] or given["coordinates"] else ()
    _make_folder(folder, stack)
    files = Files(given["overwrite"], stack)
    for name in names:
        kind = Chain.offered()[name].kind
        path = os.path.join(
            folder, name + _ENDINGS[kind] if kind in _ENDINGS else "network.gpkg"
        )
        files.expect(name, kind, path, label=path, layer=name)
    path = os.path.join(folder, "report.html")
    files.expect("report", "file", path, label=path)
    with session.started(Chain, given, [*names, "change", "strahler"], files, terminal) as (
        job,
        work,
        frame,
    ):
        products = job.run(work, frame)
        overview = Overview(work.tiling, frame.geometry, work.notes("f4"), work.notes("f8"))
        products.watchers.append(overview.add)
        deliver(work, products, files)
        tables = {
            n: r if isinstance(r, Table) else r.table for n, r in products.records.items()
        }
        with work.phase("report", "Writing the report..."), work.store.lend(_REPORT_BYTES):
            name = os.path.basename(os.path.normpath(files.main.label))
            page = report.page(
                name,
                frame,
                overview.picture(),
                tables,
                _settings(job, given),
                terminal.warnings,
            )
            write_text(*files.paths["report"], page)
    terminal.note(f"The report is {path}")
