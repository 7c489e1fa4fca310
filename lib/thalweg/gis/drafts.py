"""Unfinished maps: their names, how they are published, and clearing those of killed runs."""

import contextlib
import glob
import itertools
import os
import re
import shutil
from typing import Any

from thalweg.errors import ThalwegError
from thalweg.gis import clib
from thalweg.system import machine, processes
from thalweg.transfer.destination import Draft

_ELEMENTS = ("cell", "cellhd", "fcell", "cats", "colr", "hist", "cell_misc")
#: A draft's name holds its machine and process, as only there can it be proved abandoned.
_PREFIX = f"tmp_thalweg_{machine.identity()}"
_numbers = itertools.count()


def new_name() -> str:
    """A name for an unfinished map."""
    return f"{_PREFIX}_{os.getpid()}_{next(_numbers)}"


def claim_files(pid: int) -> None:
    """Record that the temporary files of a process, which GRASS names after it, are ours."""
    with open(os.path.join(clib.temporary_folder(), f"{_PREFIX}_{os.getpid()}_{pid}"), "w"):
        pass


def run(module: str, *flags: str, **options: Any) -> str:
    """The output of a GRASS module, whose failure is one error."""
    command = [module, "--quiet", *flags, *(f"{k}={v}" for k, v in options.items())]
    # Only this format marks errors in the same way in every language.
    status, output, errors = processes.run(
        command, os.environ | {"GRASS_MESSAGE_FORMAT": "gui"}, claim_files
    )
    if status:
        for kind in ("ERROR", "WARNING"):
            if lines := re.findall(rf"GRASS_INFO_{kind}(\(.*?\)): (.*)", os.fsdecode(errors)):
                raise ThalwegError(" ".join(text for tag, text in lines if tag == lines[0][0]))
        raise ThalwegError(f"{module} failed: {' '.join(os.fsdecode(errors).split())}")
    return os.fsdecode(output)


def _path(element: str, name: str) -> str:
    return os.path.join(clib.mapset_path(), element, name)


def raster_drafts(draft: str, name: str) -> list[Draft]:
    """The files of a finished raster, which is to replace any map called `name`."""
    with contextlib.suppress(FileNotFoundError):  # The maps that are reclasses of the old one.
        shutil.copy(_path("cell_misc", f"{name}/reclassed_to"), _path("cell_misc", draft))
    elements = (*_ELEMENTS, f"colr2/{clib.mapset()}")
    return [Draft(f"<{name}>", _path(e, draft), _path(e, name)) for e in elements]


def _vector_exists(name: str) -> bool:
    return os.path.lexists(_path("vector", name))


def _rename_vector(old: str, new: str) -> None:
    try:
        run("g.rename", vector=f"{old},{new}")
        if _vector_exists(old):
            raise ThalwegError("g.rename left it as it was")
    except ThalwegError:
        if not _vector_exists(old):  # It renames the folder, and then fails at the table.
            os.rename(_path("vector", new), _path("vector", old))
        raise


def _remove_vector(name: str) -> None:
    try:
        run("g.remove", "-f", type="vector", name=name)
    except ThalwegError:  # It was stopped too early to be a map.
        clib.gis().G_remove(b"vector", name.encode())


def vector_draft(draft: str, name: str) -> Draft:
    """A vector map with its table."""
    return Draft(f"<{name}>", draft, name, _vector_exists, _rename_vector, _remove_vector)


def _abandoned(element: str) -> list[str]:
    """The drafts in a folder of the mapset that belong to this or a dead process."""
    folder = os.path.join(clib.mapset_path(), element)
    names = os.listdir(folder) if os.path.isdir(folder) else ()
    matches = filter(None, (re.fullmatch(rf"{_PREFIX}_(\d+)_\d+", name) for name in names))
    return [
        m[0] for m in matches if int(m[1]) == os.getpid() or not processes.is_alive(int(m[1]))
    ]


def remove_all() -> None:
    """Remove this run's unfinished maps, and those that killed runs left."""
    for name in _abandoned("vector"):
        _remove_vector(name)
    folder = clib.temporary_folder()
    for claim in _abandoned(folder):
        begun = glob.glob(f"{claim.rpartition('_')[2]}.*", root_dir=folder)
        for name in (*begun, claim):
            with contextlib.suppress(OSError):
                os.unlink(os.path.join(folder, name))
    for element in _ELEMENTS:
        for name in _abandoned(element):
            clib.gis().G_remove(element.encode(), name.encode())
