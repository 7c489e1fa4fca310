"""Writing raster maps."""

import contextlib
import os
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
from thalweg.store.tasks import visiting
from thalweg.transfer.product import Products
from thalweg.transfer.rendering import converted
from thalweg.transfer.style import Style

_FULL = "No space left on device"


def _write(link: Link, name: bytes, layout: Layout, look: Style, inputs: str) -> bool:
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
def explained(drafts: dict[str, str]) -> Iterator[None]:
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
    work: Work, helpers: list[Helper], products: Products, names: dict[str, str], inputs: str
) -> None:
    """Write all rasters at once, each by a helper and under its entry in `names`."""
    bands = range(work.tiling.down)
    with work.phase("write", "Writing maps..."), contextlib.ExitStack() as stack:
        channels = {}
        for (key, name), helper in zip(names.items(), helpers, strict=False):
            dtype = _stored_type(products.dtypes[key])
            channels[key] = stack.enter_context(channel(work, helper, dtype, bands, True))
            layout = channels[key].layout
            helper.start(_write, os.fsencode(name), layout, products.styles[key], inputs)

        maps = {
            way: converted(work.tiling, products.blocks[key], way.layout.dtype, NULL_INT)
            for key, way in channels.items()
        }

        def write(tile: int) -> None:
            with visiting(work.tiling, tile):
                for way, values in maps.items():
                    way.move(tile, values(tile)[work.tiling.inside(tile)])

        list(work.map_here(write, work.tiling.tiles))
        for way in channels.values():
            way.helper.receive()
