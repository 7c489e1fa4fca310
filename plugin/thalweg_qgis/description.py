"""What the toolbox shows. `tools/plugin.py` derives it from the jobs, for the zip."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

HOME = Path(__file__).parent
FILE = "algorithms.json"
WHEELS = "wheels"


class Parameter(NamedTuple):
    """An input, a setting or an output."""

    name: str
    #: That of a job's option; or "tiles", "field" or "crs".
    kind: str
    #: What messages call it; its line in the dialog, which starts with that; and its help.
    title: str
    label: str
    help: str
    #: Its option on the command line, which several may share; or "" if it goes by its place.
    flag: str
    #: For an output: whether it is made unless the user skips it.
    default: Any = None
    choices: Sequence[str] = ()
    least: float | None = None
    required: bool = False
    advanced: bool = False
    #: The input that has a field, or without which an output cannot be made.
    parent: str = ""
    #: The kinds of shapes that an input takes.
    shapes: Sequence[str] = ()
    #: The name of an output in the list of layers; and its file, if that is in a run's folder.
    layer: str = ""
    file: str = ""


class Algorithm(NamedTuple):
    """A subcommand."""

    name: str
    title: str
    paragraphs: Sequence[str]
    keywords: Sequence[str]
    #: The inputs that may set the grid; the first that is given does.
    main: Sequence[str]
    inputs: Sequence[Parameter]
    outputs: Sequence[Parameter]
    #: What it writes into the output `folder`, if it has one.
    contents: Sequence[Parameter]


class Description(NamedTuple):
    """All algorithms, and the command that they were derived from."""

    version: str
    protocol: int
    algorithms: Sequence[Algorithm]


def parse(text: str) -> Description:
    """From the text of `FILE`."""
    whole = json.loads(text)
    algorithms = []
    for one in whole["algorithms"]:
        for part in ("inputs", "outputs", "contents"):
            one[part] = [Parameter(**fields) for fields in one[part]]
        algorithms.append(Algorithm(**one))
    return Description(whole["version"], whole["protocol"], algorithms)


def load() -> Description:
    """That of this plugin."""
    return parse((HOME / FILE).read_text(encoding="utf-8"))
