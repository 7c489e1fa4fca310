"""The QGIS plugin as a zip: its source, what its toolbox shows, and this version's wheels."""

import argparse
import inspect
import json
import math
import re
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

import thalweg
from plugin.thalweg_qgis import description
from plugin.thalweg_qgis.description import Algorithm, Parameter
from plugin.thalweg_qgis.wording import reworded
from thalweg.files import command
from thalweg.files.folder import layout
from thalweg.files.inputs import HINTS
from thalweg.files.plugin import PROTOCOL
from thalweg.files.terminal import Terminal
from thalweg.jobs.chain import Chain
from thalweg.jobs.delineation import Delineate, Trace
from thalweg.jobs.job import Job, job_named
from thalweg.jobs.modules import NAMES
from thalweg.jobs.options import Option, Output
from thalweg.jobs.start import Resources
from tools.install import CHECKOUT

PACKAGE = "thalweg_qgis"
#: The command's options that a dialog has no use for. QGIS itself reads tables of points.
_LEFT_OUT = "quiet", "version", "overwrite", *HINTS
#: The words of options' names that are not written as plain ones.
_WORDS = {
    word.lower(): word for word in ("COG", "CRS", "DEM", "HAND", "ID", "NoData", "SFD", "TCI")
}
#: Words that keep their capital after a colon.
_NAMES = "Strahler", "Shreve", "Horton", "Hack", "Dask"
_ALSO = {"raster": "a raster", "lines": "lines"}
#: A run has some fifty options. All but these are advanced.
_USUAL_IN_A_RUN = (
    "threshold",
    "max_length",
    "rain",
    "coordinates",
    "outlets",
    "id_column",
    "snap",
)
#: What a run makes only for its report and its map.
_UNWRITTEN = "change", "strahler"


def _title(name: str) -> str:
    text = " ".join(_WORDS.get(word, word) for word in name.split("_"))
    return text[0].upper() + text[1:]


def _titled(title: str, phrase: str) -> str:
    """A phrase that starts with the title by which messages go."""
    if phrase.lower().startswith(title.lower()):
        return phrase
    is_name = not re.match(r"[A-Z][a-z]*\b(?!-)", phrase) or phrase.split()[0] in _NAMES
    return f"{title}: {phrase if is_name else phrase[0].lower() + phrase[1:]}"


def _parameter(name: str, kind: str, label: str, help: str = "", **more: Any) -> Parameter:
    title = _title(name)
    more = {"flag": f"--{name.replace('_', '-')}"} | more
    return Parameter(name, kind, title, _titled(title, label), help or f"{label}.", **more)


def _shapes(kind: str | None, also: str | None) -> list[str]:
    """Lines may be outlines, and points that may be a raster may be polygons."""
    if kind not in ("points", "lines"):
        return []
    return [kind] + ["polygons"] * (kind == "lines" or also == "raster")


def _inputs(name: str, option: Option[Any]) -> Iterator[Parameter]:
    """An option that takes two kinds of layers is two parameters."""
    is_seldom = option.section == "Settings" and option.kind == "text"
    default = option.default
    first = _parameter(
        name,
        "field" if option.column_of else option.kind,
        option.label.partition(": ")[0] if option.also else option.label,
        option.help,
        default=str(default) if option.choices and default is not None else default,
        choices=[str(choice) for choice in option.choices],
        least=option.least if math.isfinite(option.least) else None,
        required=option.required,
        advanced=is_seldom or option.section == "Resources",
        parent=option.column_of,
        shapes=_shapes(option.kind, option.also),
    )
    yield first
    if option.also:
        title = f"{first.title} as {_ALSO[option.also]}"
        yield first._replace(
            name=f"{name}_{option.also}",
            kind=option.also,
            title=title,
            label=title,
            help=f"In place of {first.flag}.",
            advanced=True,
            shapes=_shapes(option.also, None),
        )


def _file_input(option: click.Option) -> Parameter:
    """One of the command's own options. A spin box would not take a NoData such as -3.4e38."""
    assert option.name and option.help
    kind = "flag" if option.is_flag else "crs" if option.name == "crs" else "text"
    least = None
    if isinstance(option.type, click.IntRange):
        kind, least = "integer", option.type.min
    label = re.split(r"[,.]", option.help)[0]
    return _parameter(option.name, kind, label, option.help, least=least, advanced=True)


def _output(name: str, option: Output, is_usual: bool) -> Parameter:
    return _parameter(
        name,
        option.kind,
        option.label,
        option.help,
        default=is_usual,
        parent=option.needs or "",
        layer=re.sub(r"^The (.)", lambda found: found[1].upper(), option.label),
    )


def _outputs(job: type[Job]) -> list[Parameter]:
    """By default it makes what the library does, but with shapes in place of their table."""
    names = job.default_outputs
    usual = {names} if isinstance(names, str) else set(names)
    if "vector" in job.offered():
        usual = usual - {"table"} | {"vector"}
    offered = job.offered().items()
    return [_output(name, one, name in usual) for name, one in offered if not one.library_only]


def _contents() -> list[Parameter]:
    """What `run` may write into its folder. On the map the first lie on top."""
    files = {"raster": "{}.tif", "table": "{}.csv"}
    offered = {name: one for name, one in Chain.offered().items() if name not in _UNWRITTEN}
    contents = [
        _output(name, offered[name], True)._replace(
            file=files.get(offered[name].kind, layout.NETWORK).format(name), layer=_title(name)
        )
        for name in dict.fromkeys(["sinks", "depth", "hand", *offered])
    ]
    return [*contents, _parameter("report", "report", "Report", file=layout.REPORT)]


def _in_dialog_words(algorithm: Algorithm) -> Algorithm:
    """Its texts name options by their titles, as the command's messages will."""
    everything = [*algorithm.inputs, *algorithm.outputs]
    terminal = Terminal(True, [one.name for one in everything])

    def worded(text: str) -> str:
        text = text.replace("`thalweg run`", "\u201cRun\u201d")
        return reworded(terminal.spelled(text), everything, {})

    def all_worded(some: Any) -> list[Parameter]:
        return [one._replace(label=worded(one.label), help=worded(one.help)) for one in some]

    return algorithm._replace(
        title=worded(algorithm.title),
        paragraphs=[worded(paragraph) for paragraph in algorithm.paragraphs],
        inputs=all_worded(algorithm.inputs),
        outputs=all_worded(algorithm.outputs),
    )


def _from_options(name: str, job: type[Job]) -> Algorithm:
    """All but the arguments that go by their places."""
    declared: Mapping[str, Option[Any]] = {**job.options(), **Resources.options()}
    inputs: list[Parameter] = []
    outputs = [] if job is Chain else _outputs(job)
    for one in command.subcommand(name).params:
        if not isinstance(one, click.Option) or one.name in (None, *_LEFT_OUT):
            continue
        assert one.name is not None
        option = declared.get(one.name)
        if option is None:
            inputs.append(_file_input(one))
        elif option.kind == "file":
            outputs.append(_parameter(one.name, "file", option.label, advanced=True))
        elif not isinstance(option, Output):
            inputs += _inputs(one.name, option)
    required = [key for key, option in job.taken().items() if option.required]
    main = [key for key in (*job.either, *required) if declared[key].kind == "raster"]
    paragraphs = [" ".join(text.split()) for text in (inspect.getdoc(job) or "").split("\n\n")]
    title = _titled(_title(name), paragraphs[0].rstrip("."))
    keywords = ["hydrology", *getattr(job, "keywords", ())]
    return Algorithm(name, title, paragraphs, keywords, main, inputs, outputs, [])


def _with_tiles(algorithm: Algorithm) -> Algorithm:
    """The main inputs come first, and their further tiles are the first that is advanced."""
    help = "Further tiles of the main input, which are joined with it into one mosaic."
    tiles = _parameter("tiles", "tiles", "Further tiles of the main input", help, advanced=True)
    main = [one for one in algorithm.inputs if one.name in algorithm.main]
    others = [one for one in algorithm.inputs if one not in main]
    return algorithm._replace(inputs=[*main, tiles, *others])


def _run() -> Algorithm:
    algorithm = _from_options("run", Chain)
    dem = _parameter("dem", "raster", "The terrain", flag="", required=True)
    folder = _parameter("folder", "folder", "The results", flag="", required=True, default=True)
    load = _parameter("load", "flag", "Add the results to the map", flag="", default=True)
    overwrite = _parameter("overwrite", "flag", "Replace the results that are in the folder")
    by_name = {one.name: one for one in algorithm.inputs}
    settings = [by_name.pop(name) for name in _USUAL_IN_A_RUN]
    settings += [one._replace(advanced=True) for one in by_name.values()]
    keywords = [word for name in NAMES for word in job_named(name).keywords]
    return algorithm._replace(
        keywords=list(dict.fromkeys([*algorithm.keywords, *keywords])),
        main=["dem"],
        inputs=[dem, *settings, load, overwrite],
        outputs=[folder, *algorithm.outputs],
        contents=_contents(),
    )


def _question(name: str, job: type[Job]) -> Algorithm:
    algorithm = _from_options(name, job)
    folder = _parameter(
        "folder", "folder", "The results of `thalweg run`", flag="", required=True
    )
    others = [
        one._replace(advanced=one.advanced or one.kind == "raster") for one in algorithm.inputs
    ]
    return algorithm._replace(inputs=[folder, *others])


def algorithms() -> list[Algorithm]:
    """Every subcommand that makes files."""
    modules = [_from_options(name, job_named(name)) for name in NAMES]
    questions = [_question("delineate", Delineate), _question("trace", Trace)]
    return [*map(_in_dialog_words, [*map(_with_tiles, [_run(), *modules]), *questions])]


def described() -> str:
    """The text that `description.parse` reads."""
    parts = "inputs", "outputs", "contents"
    entries = [
        one._asdict() | {part: [p._asdict() for p in getattr(one, part)] for part in parts}
        for one in algorithms()
    ]
    whole = {"version": thalweg.__version__, "protocol": PROTOCOL, "algorithms": entries}
    return json.dumps(whole, indent=1)


def build(folder: Path, wheels: Path) -> Path:
    """Write the zip into a folder, with the wheels that are in another."""
    source = CHECKOUT / "plugin" / PACKAGE
    metadata = (source / "metadata.txt").read_text("utf-8")
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{PACKAGE}-{thalweg.__version__}.zip"
    draft = path.with_suffix(".part")
    with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for file in (*sorted(source.glob("*.py")), source / "icon.svg", CHECKOUT / "LICENSE"):
            archive.write(file, f"{PACKAGE}/{file.name}")
        archive.writestr(
            f"{PACKAGE}/metadata.txt", metadata.replace("VERSION", thalweg.__version__)
        )
        archive.writestr(f"{PACKAGE}/{description.FILE}", described())
        for wheel in wheels_in(wheels):
            archive.write(
                wheel, f"{PACKAGE}/{description.WHEELS}/{wheel.name}", zipfile.ZIP_STORED
            )
    return draft.replace(path)


def wheels_in(folder: Path) -> list[Path]:
    """Those of this version."""
    return sorted(folder.glob(f"thalweg-{thalweg.__version__}-*.whl"))


def main() -> None:
    """``python -m tools.plugin``"""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--output", type=Path, default=CHECKOUT / "dist", help="the zip's folder"
    )
    parser.add_argument(
        "--wheels", type=Path, default=CHECKOUT / "dist", help="the wheels' folder"
    )
    given = parser.parse_args()
    if not wheels_in(given.wheels):
        parser.error(f"{given.wheels} has no wheel of version {thalweg.__version__}")
    print(build(given.output, given.wheels))


if __name__ == "__main__":
    main()
