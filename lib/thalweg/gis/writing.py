"""Writing raster maps so that all of them appear, or none.

Each is written under a temporary name. Only when every one is complete are the
names exchanged, so a map that was to be overwritten survives any failure.
"""

import contextlib
import glob
import os
import re
import shutil
from collections.abc import Iterator
from ctypes import c_void_p
from typing import Any

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.gis import clib, style
from thalweg.gis.bands import Layout, channel, rows_of
from thalweg.gis.helper import Helper, Link
from thalweg.gis.reading import DTYPES
from thalweg.grid.formats import NULL_INT
from thalweg.schedule.work import Work
from thalweg.transfer.product import Products, convert

_ELEMENTS = ("cell", "cellhd", "fcell", "cats", "colr", "hist", "cell_misc")
_FULL = "No space left on device"
_DRAFT = "tmp_thalweg_draft"


def draft_name(number: int) -> str:
    """A name for an unfinished map, which a later run can tell is abandoned."""
    return f"{_DRAFT}_{os.getpid()}_{number}"


def claim_files(pid: int) -> None:
    """Record that the temporary files of a process, which GRASS names after it, are ours."""
    with open(os.path.join(clib.temporary_folder(), draft_name(pid)), "w"):
        pass


def abandoned(element: str) -> list[str]:
    """The drafts in a folder of the mapset that belong to this or a dead process."""
    folder = os.path.join(clib.mapset_path(), element)
    found = []
    for name in os.listdir(folder) if os.path.isdir(folder) else ():
        if match := re.fullmatch(rf"{_DRAFT}_(\d+)_\d+", name):
            try:
                os.kill(int(match[1]), 0)
                if int(match[1]) == os.getpid():
                    found.append(name)
            except ProcessLookupError:
                found.append(name)
            except PermissionError:
                continue
    return found


def remove_drafts() -> None:
    """Remove this run's unfinished rasters, and those that killed runs left."""
    folder = clib.temporary_folder()
    for claim in abandoned(folder):
        begun = glob.glob(f"{claim.rpartition('_')[2]}.*", root_dir=folder)
        for name in (*begun, claim):
            with contextlib.suppress(OSError):
                os.unlink(os.path.join(folder, name))
    for element in _ELEMENTS:
        for name in abandoned(element):
            clib.gis().G_remove(element.encode(), name.encode())


def _rename(old: str, new: str) -> None:
    for element in _ELEMENTS:
        if clib.gis().G_rename(element.encode(), os.fsencode(old), os.fsencode(new)) < 0:
            raise ThalwegError(f"Cannot rename the {element} file of <{old}> to <{new}>")


def publish(drafts: dict[str, str]) -> None:
    """Give each draft its name, or leave every map as it was."""
    with contextlib.ExitStack() as undo:
        for name, draft in drafts.items():
            if draft != name:
                for old, new in ((name, f"{draft}_old"), (draft, name)):
                    undo.callback(_rename, new, old)
                    _rename(old, new)
        undo.pop_all()
    for name, draft in drafts.items():
        for element in _ELEMENTS:
            clib.gis().G_remove(element.encode(), os.fsencode(f"{draft}_old"))
        clib.gis().G_remove(f"colr2/{clib.mapset()}".encode(), os.fsencode(name))


def _write(link: Link, name: bytes, layout: Layout, look: style.Style, inputs: str) -> bool:
    raster, kind = clib.raster(), DTYPES.index(layout.dtype)
    handle = raster.Rast_open_new(name, kind)
    for _, address in rows_of(link, layout, filling=False):
        raster.Rast_put_row(handle, c_void_p(address), kind)
    raster.Rast_close(handle)
    style.apply(look, name, inputs)
    return True


def _stored_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return dtype if dtype.kind == "f" else DTYPES[clib.CELL]


@contextlib.contextmanager
def _explained(drafts: dict[str, str]) -> Iterator[None]:
    """libraster's errors name drafts, and give no cause for a short write."""
    try:
        yield
    except ThalwegError as error:
        if type(error) is not ThalwegError:
            raise
        message = str(error).removesuffix(": Success")
        for name, draft in drafts.items():
            message = message.replace(f"<{draft}>", f"<{name}>")
        if shutil.disk_usage(clib.mapset_path()).free < 2**20 and _FULL not in message:
            message += f". {_FULL} for the mapset"
        raise ThalwegError(message) from None


def write_rasters(
    work: Work,
    helpers: list[Helper],
    products: Products,
    names: dict[str, str],
    styles: dict[str, style.Style],
    inputs: str,
) -> dict[str, str]:
    """Write each product that has a name, all at once; return the draft of each name."""
    # Under r.external.out the file takes the map's name, so a draft cannot be used.
    linked = os.path.exists(os.path.join(clib.mapset_path(), "GDAL"))
    drafts = {name: name if linked else draft_name(i) for i, name in enumerate(names.values())}
    bands = range(work.tiling.down)
    with work.phase("write", "Writing maps..."), contextlib.ExitStack() as stack:
        stack.enter_context(_explained(drafts))
        channels = {}
        for (key, name), helper in zip(names.items(), helpers, strict=False):
            dtype = _stored_type(products.dtypes[key])
            channels[key] = stack.enter_context(channel(work, helper, dtype, bands, True))
            layout = channels[key].layout
            helper.start(_write, os.fsencode(drafts[name]), layout, styles[key], inputs)

        def write(tile: int) -> None:
            blocks, inside = products.render(tile), work.tiling.inside(tile)
            for key, way in channels.items():
                way.move(tile, convert(blocks[key], way.layout.dtype, NULL_INT)[inside])

        list(work.map_here(write, work.tiling.tiles))
        for way in channels.values():
            way.helper.receive()
    return drafts
