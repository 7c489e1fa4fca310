"""Writing raster maps."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from ctypes import c_void_p
from typing import Any

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.gis import clib, headers, style
from thalweg.gis.bands import Layout, channel, rows_of
from thalweg.gis.helper import Helper, Helpers, Link
from thalweg.gis.reading import FORMAT_LINE
from thalweg.gis.rows.writing import can_write_rows, write_maps
from thalweg.grid.formats import NULL_INT
from thalweg.schedule.work import Work
from thalweg.store.tasks import Typed, visiting
from thalweg.transfer.product import Products
from thalweg.transfer.rendering import converted
from thalweg.transfer.style import Style, ramp_of

_FULL = "No space left on device"


def _write(link: Link, name: bytes, layout: Layout) -> bool:
    raster = clib.raster()
    kind = clib.DTYPES.index(layout.dtype.name)
    handle = raster.Rast_open_new(name, kind)
    for _, address in rows_of(link, layout, filling=False):
        raster.Rast_put_row(handle, c_void_p(address), kind)
    raster.Rast_close(handle)
    return True


def _stored_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return dtype if dtype.kind == "f" else np.dtype(np.int32)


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


def _through_libraster(work: Work, helpers: list[Helper], maps: dict[str, Typed]) -> None:
    """Write all maps at once, each by a helper."""
    bands = range(work.tiling.down)
    with contextlib.ExitStack() as stack:
        channels = {}
        for (name, values), helper in zip(maps.items(), helpers, strict=False):
            opened = stack.enter_context(channel(work, helper, values.dtype, bands, True))
            helper.start(_write, os.fsencode(name), opened.layout)
            channels[opened] = values

        def write(tile: int) -> None:
            with visiting(work.tiling, tile):
                for opened, values in channels.items():
                    opened.move(tile, values(tile)[work.tiling.inside(tile)])

        list(work.map_here(write, work.tiling.tiles))
        for opened in channels:
            opened.helper.receive()


def _apply(helper: Helper, given: Style, name: bytes, inputs: str) -> None:
    low, high = helper.call(headers.value_range, name)
    colours = given.colours
    if colours not in ("elevation", "random") and low == low:
        colours = ramp_of(colours, low, high)
    remarks = [FORMAT_LINE + given.format] if given.format else []
    look = style.Look(
        given.title, given.units, colours, low, high, given.labels, inputs, remarks
    )
    helper.call(style.apply, look, name)


def write_rasters(
    work: Work, helpers: Helpers, products: Products, names: dict[str, str], inputs: str
) -> None:
    """Write all rasters at once, each under its entry in `names`."""
    with work.phase("write", "Writing maps..."):
        maps = {
            name: converted(
                work.tiling, products.blocks[key], _stored_type(products.dtypes[key]), NULL_INT
            )
            for key, name in names.items()
        }
        if can_write_rows():
            write_maps(work, helpers.first, maps, products.spent)
        else:
            _through_libraster(work, helpers.hire(len(maps)), maps)
        for key, name in names.items():
            _apply(helpers.first, products.styles[key], os.fsencode(name), inputs)
