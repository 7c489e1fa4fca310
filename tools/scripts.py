"""The files that derive from the jobs: each module's script and build rules, and type hints."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import thalweg
from thalweg.jobs.job import job_named
from thalweg.jobs.modules import NAMES
from thalweg.jobs.options import Option, Output
from thalweg.jobs.start import Resources
from tools.install import CHECKOUT

#: For each kind of data: GRASS's standard option and its words, to read and to write.
_READ = {
    "raster": ("G_OPT_R_INPUT", "Name of input raster map"),
    "layers": ("G_OPT_R_INPUTS", "Names of input raster maps"),
    "series": ("G_OPT_R_INPUTS", "Names of input raster maps, or of a file that lists them"),
    "points": ("G_OPT_V_INPUT", "Name of input vector map of points"),
    "lines": ("G_OPT_V_INPUT", "Name of input vector map of lines"),
    "coordinates": ("G_OPT_M_COORDS", ""),
    "folder": ("G_OPT_M_DIR", ""),
}
_WRITTEN = {
    "raster": ("G_OPT_R_OUTPUT", "Name for output raster map"),
    "table": ("G_OPT_F_OUTPUT", "Name for output CSV file"),
    "series": ("G_OPT_F_OUTPUT", "Name for output file"),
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

_MAKEFILE = """MODULE_TOPDIR = ../..

PGM = {module}

include $(MODULE_TOPDIR)/include/Make/Script.make

default: script
"""
_CMAKE = """cmake_minimum_required(VERSION 3.22)
project({module} LANGUAGES C)
include(build_addon)

file(GLOB manual RELATIVE ${{CMAKE_CURRENT_SOURCE_DIR}} *.html *.md *.png)
build_addon({module} SOURCES {module}.py DOCFILES ${{manual}})
"""
_STUB = """# Made from the jobs by 'make manuals', for editors and type checkers.
from collections.abc import Iterable
from typing import Any, Unpack

{imports}

__version__: str
"""
_HINTS = {"number": "float", "integer": "int", "text": "str", "flag": "bool"}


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


def _declaration(name: str) -> Iterator[str]:
    """The lines that declare a job's function."""
    first, _, *by_name, _ = inspect.signature(getattr(thalweg, name)).parameters.values()
    kinds = {key: option.kind for key, option in job_named(name).taken().items()}
    yield f"def {name}("
    yield f"    {first.name}: Any{' = None' * (first.default is None)},"
    yield "    outputs: str | Iterable[str] = ...,"
    yield "    *,"
    for parameter in by_name:
        hint = _HINTS.get(kinds.get(parameter.name, "number"), "Any")
        hint += " | None" * (parameter.default is None and hint != "Any")
        default = f" = {parameter.default!r}" * (parameter.default is not parameter.empty)
        yield f"    {parameter.name}: {hint}{default},".replace("'", '"')
    yield "    **resources: Unpack[Resources],"
    yield ") -> dict[str, Any]: ..."


def _stub() -> str:
    homes = sorted((home, name) for name, home in vars(thalweg)["_HOMES"].items())
    imports = [f"from thalweg.{home} import {name} as {name}" for home, name in homes]
    imports = sorted([*imports, "from thalweg.api.running import Resources"])
    declarations = [line for name in NAMES for line in _declaration(name)]
    return "\n".join([_STUB.format(imports="\n".join(imports)), *declarations, ""])


def derived() -> dict[Path, str]:
    """The text of each file."""
    texts = {CHECKOUT / "lib/thalweg/__init__.pyi": _stub()}
    for name in NAMES:
        module = job_named(name).module
        texts[CHECKOUT / module / f"{module}.py"] = script(name)
        texts[CHECKOUT / module / "Makefile"] = _MAKEFILE.format(module=module)
        texts[CHECKOUT / module / "CMakeLists.txt"] = _CMAKE.format(module=module)
    return texts


if __name__ == "__main__":
    for path, text in derived().items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
        path.chmod(0o755 if path.suffix == ".py" else 0o644)
