"""The GRASS scripts, whose options are made from those that the jobs declare."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from thalweg.jobs.job import NAMES, Job, job_named
from thalweg.jobs.options import Option, Output
from thalweg.jobs.start import Resources
from tools.install import CHECKOUT

#: For each kind of data: GRASS's standard option and its words, to read and to write.
_READ = {
    "raster": ("G_OPT_R_INPUT", "Name of input raster map"),
    "points": ("G_OPT_V_INPUT", "Name of input vector map of points"),
    "lines": ("G_OPT_V_INPUT", "Name of input vector map of lines"),
    "coordinates": ("G_OPT_M_COORDS", ""),
    "folder": ("G_OPT_M_DIR", ""),
}
_WRITTEN = {
    "raster": ("G_OPT_R_OUTPUT", "Name for output raster map"),
    "table": ("G_OPT_F_OUTPUT", "Name for output CSV file"),
    **dict.fromkeys(
        ("points", "lines", "polygons"), ("G_OPT_V_OUTPUT", "Name for output vector map")
    ),
}
_TYPES = {"number": "double", "integer": "integer", "text": "string", "file": "string"}
#: Where GRASS has settings of its own for the defaults.
_SETTINGS = {
    "nprocs": "Default: GRASS's NPROCS, or every core",
    "directory": "Default: the mapset's temporary directory",
}
_START = """
import os
import sys

import grass.script as gs

if __name__ == "__main__":{rename}
    options, flags = gs.parser()
    # The library is in the add-on folder or the checkout, or pip has installed it.
    base = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    for folder in (f"{{base}}/lib", f"{{base}}/etc/r.thalweg"):
        if os.path.isdir(f"{{folder}}/thalweg"):
            sys.path.insert(0, folder)
    from thalweg.gis.launch import launch

    launch("{name}", options, flags)
"""
_RENAME = """
    if "--json" in sys.argv:  # GRASS drops one ".py", which would leave another module's name.
        import tempfile

        with tempfile.TemporaryDirectory() as folder:
            sys.argv[0] = f"{{folder}}/{module}.py"
            os.symlink(os.path.realpath(__file__), sys.argv[0])
            gs.parser()"""


def _block(kind: str, fields: list[tuple[str, Any]]) -> Iterator[str]:
    yield f"# %{kind}".rstrip()
    yield from (f"# % {key}: {value}" for key, value in fields if value not in ("", None))
    yield "# %end"


def _option(name: str, option: Option[Any]) -> Iterator[str]:
    standard, words = (_WRITTEN if isinstance(option, Output) else _READ).get(
        option.kind, ("", "")
    )
    standard = {"elevation": "G_OPT_R_ELEV", "memory": "G_OPT_MEMORYMB"}.get(name, standard)
    detail = ". ".join(filter(None, (option.detail, _SETTINGS.get(name), words)))
    texts = (
        [("label", option.label), ("description", detail)]
        if detail
        else [("description", option.label)]
    )
    section = [("guisection", "" if option.required else option.section)]
    if option.kind == "flag":
        return _block("flag", [("key", option.letter), *texts, *section])
    meanings = [f"{value};{text}" for value, text in option.choices.items() if text]
    assert all(meaning.count(";") == 1 for meaning in meanings), f"GRASS splits {name} at ;"
    fields = [
        ("key", name),
        ("type", "" if standard else _TYPES[option.kind]),
        ("required", "yes" if option.required else "no"),
        ("multiple", "yes" * (option.kind == "coordinates")),
        *[("key_desc", "name"), ("gisprompt", "new,file,file")] * (option.kind == "file"),
        *texts,
        ("options", ",".join(map(str, option.choices))),
        ("descriptions", ";".join(meanings)),
        ("answer", None if standard or name in _SETTINGS else option.default),
    ]
    return _block(f"option {standard}", fields + section)


def script(name: str) -> str:
    """The text of a job's script."""
    job = job_named(name)
    summary = (job.__doc__ or "").splitlines()[0]
    options = {n: o for n, o in job.options().items() if not getattr(o, "library_only", False)}
    lines = ["#!/usr/bin/env python3", "# SPDX-License-Identifier: GPL-2.0-or-later"]
    lines += [
        f"# Made from thalweg/jobs/modules/{name}.py by 'make manuals'.",
        f'"""{summary}"""',
        "",
    ]
    keywords = [("keyword", word) for word in ("raster", "hydrology", *job.keywords)]
    lines += _block("module", [("description", summary), *keywords])
    for key, option in {**options, **Resources.options()}.items():
        lines += _option(key, option)
    inputs = ",".join(key for key in options if key in job.either)
    outputs = ",".join(key for key in options if key in job.offered())
    rules = [
        ("required", inputs),
        ("exclusive", inputs * (not job.combined)),
        ("required", outputs),
    ]
    lines += _block("rules", rules)
    renamed = job.module.endswith(".py")
    rename = _RENAME.format(module=job.module) * renamed
    return "\n".join([*lines, _START.format(name=name, rename=rename)])


def path_of(job: type[Job]) -> Path:
    """Where a job's script is."""
    return CHECKOUT / job.module / f"{job.module}.py"


if __name__ == "__main__":
    for job_name in NAMES:
        path_of(job_named(job_name)).write_text(script(job_name))
        path_of(job_named(job_name)).chmod(0o755)
