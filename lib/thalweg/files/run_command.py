"""``thalweg run``: the whole chain, into a folder."""

import contextlib
import os
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from thalweg.files import cog, ownership, report, session
from thalweg.files.folder import layout, styles
from thalweg.files.folder.private import ORDER_TYPE, PrivateFiles, rule_of
from thalweg.files.outputs import Files
from thalweg.files.overview import Overview
from thalweg.files.terminal import Terminal
from thalweg.jobs import basin_table
from thalweg.jobs.chain import PARTS, Chain
from thalweg.jobs.modules import condition
from thalweg.jobs.modules.basins import Basins
from thalweg.jobs.modules.condition import KEEPS
from thalweg.jobs.modules.ponds import Ponds
from thalweg.schedule.work import Work
from thalweg.transfer.destination import make_folder, write_text
from thalweg.transfer.style import Style
from thalweg.transfer.tables import Table

_ALWAYS = *layout.ROUTED, "streams", "catchments"
_RASTERS = *layout.ROUTED, *layout.HEIGHTS, *layout.PONDED, *layout.OTHERS
_ENDINGS = {"raster": ".tif", "table": ".csv"}
#: The tables that only some runs write, with their columns.
_TABLES = {"gauges": basin_table.COLUMNS, "depressions": condition.COLUMNS}
#: What the report takes, once the maps are written.
_REPORT_BYTES = 60_000_000


def _outdated(folder: str, names: Collection[str]) -> Iterator[tuple[str, str]]:
    """The kind and path of each file that an earlier run wrote, and this one does not."""
    for name in sorted({*_RASTERS, *_TABLES} - set(names)):
        output = Chain.offered()[name]
        path = os.path.join(folder, name + _ENDINGS[output.kind])
        if not os.path.isfile(path):
            continue
        if isinstance(output.style, Style):
            is_ours = ownership.is_our_raster(path, output.style.title)
        else:
            is_ours = ownership.is_our_table(path, _TABLES[name])
        if is_ours:
            yield output.kind, path


def _settings(job: Chain, given: Mapping[str, Any]) -> dict[str, str]:
    """What was given, and the threshold that was chosen."""
    settings = {
        name: given[name]
        for name in (*job.either, *job.taken(), "cog", "band", "nodata", "crs", "resample")
        if given[name] is not None
    }
    if given["threshold"] is None and job.threshold is not None:
        settings["threshold"] = f"{job.threshold:g} (chosen)"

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
        f"--{n.replace('_', '-')}".replace("--elevation", "DEM").replace(
            "--input-direction", "Directions"
        ): text(v)
        for n, v in settings.items()
        if v is not False
    }


def _outputs_of(given: Mapping[str, Any]) -> list[str]:
    """What a run writes. From directions, options that need heights are refused later."""
    names = list(_ALWAYS)
    names += PARTS[Basins].values() if given["outlets"] or given["coordinates"] else ()
    if given["elevation"] is not None:
        names += layout.HEIGHTS
        names += ["sinks", "depressions"] * any(given[name] is not None for name in KEEPS)
        names += PARTS[Ponds].values() if given["rain"] is not None else ()
    return names


def _expect(files: Files, folder: str, names: Collection[str]) -> dict[str, tuple[str, str]]:
    """Claim the outputs; return the label and draft of each style that is not a user's own."""
    for name in names:
        kind = Chain.offered()[name].kind
        path = os.path.join(
            folder, name + _ENDINGS[kind] if kind in _ENDINGS else layout.NETWORK
        )
        files.expect(name, kind, path, label=path, layer=name)
    path = os.path.join(folder, layout.REPORT)
    files.expect("report", "file", path, label=path)
    paths = {name: os.path.join(folder, f"{name}.qml") for name in _RASTERS}
    return {
        name: (path, files.drafts.retire(path))
        for name, path in paths.items()
        if styles.is_ours(path) or (name in names and not os.path.lexists(path))
    }


def _store(
    work: Work,
    job: Chain,
    files: Files,
    styled: Mapping[str, tuple[str, str]],
    is_cog: bool,
) -> dict[str, str]:
    """Style and finish the results; return by name the drafts of those that get a seal."""
    rasters = [name for name in _RASTERS if name in files.paths]
    for name in styled.keys() & rasters:
        write_text(
            *styled[name], [styles.of_raster(name, files.pyramids[name].sample, job.format)]
        )
    styles.add_to_network(*files.paths["streams"], int(files.pyramids["strahler"].sample.max()))
    if is_cog:
        with work.phase("cog", "Optimizing the rasters for the cloud..."):
            list(work.map_here(lambda name: cog.optimize(*files.paths[name]), rasters, batch=1))
    sealed = {
        f"{name}.tif": files.paths[name][1] for name in rasters if name not in layout.OTHERS
    }
    return sealed | {layout.NETWORK: files.paths["streams"][1]}


def _warn_of_directions(job: Chain, terminal: Terminal) -> None:
    if job.elevation is not None and job.elevation.format:
        terminal.warning(
            f"{job.elevation.name} says that it holds directions, but is taken as heights; "
            "give input_format=auto"
        )


def run(given: Mapping[str, Any], terminal: Terminal, stack: contextlib.ExitStack) -> None:
    """Run the chain on what the command line gave, by option."""
    folder = given["folder"]
    names = _outputs_of(given)
    home = os.path.join(folder, layout.INDEX)
    make_folder(home, stack)
    files = Files(given["overwrite"], not given["no_predictor"], stack)
    styled = _expect(files, folder, names)
    private = PrivateFiles(home, files.drafts)
    files.paths["strahler"] = private.paths[layout.ORDERS]
    files.shrunk = {name: rule_of(name) for name in (*_RASTERS, "strahler")}
    wanted = [*names, "strahler"] + ["change"] * (given["elevation"] is not None)
    outdated = _outdated(folder, names)
    with session.started(Chain, given, wanted, files, terminal, outdated) as (job, work, frame):
        _warn_of_directions(job, terminal)
        overview = Overview(work, frame.geometry)
        products = job.run(work, frame, overview.add_change, private.write_index)
        products.watchers.append(overview.watcher(products.blocks))
        products.dtypes["strahler"] = ORDER_TYPE
        files.deliver(work, products)
        tables = {
            n: r if isinstance(r, Table) else r.table for n, r in products.records.items()
        }
        source = job.elevation or job.input_direction
        assert source is not None
        title = os.path.basename(os.path.normpath(source.name))
        with work.phase("report", "Writing the report..."), work.store.lend(_REPORT_BYTES):
            page = report.page(
                title,
                frame,
                overview.picture(),
                tables,
                _settings(job, given),
                terminal.warnings,
                None if job.elevation is None else job.heights,
                work.pool,
            )
            write_text(*files.paths["report"], page)
        results = _store(work, job, files, styled, given["cog"])
        known = {files.paths[name][1]: one.spans for name, one in files.pyramids.items()}
        private.seal(work, title, files.place, results, {} if given["cog"] else known)
    terminal.wrote([*names, "report"])
    terminal.note(f"The report is {files.paths['report'][0]}")
