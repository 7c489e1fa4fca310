"""A map as a GeoTIFF, as a DataArray, or as a picture."""

import contextlib
import functools
import math
from typing import Any

import numpy as np

from thalweg.flow.site import Site
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.tasks import Typed
from thalweg.transfer.png import colours_at, png
from thalweg.transfer.product import Products
from thalweg.transfer.style import Style, ramp_of

#: The most pixels along a side of a picture.
_SIDE = 600


def save(work: Work, site: Site, products: Products, path: str, inputs: list[str]) -> None:
    """Write the only one of some products. A file that exists is replaced once that is done."""
    from thalweg.files.outputs import Files
    from thalweg.files.rasters import BareModel

    [name] = products.dtypes
    with contextlib.ExitStack() as stack:
        files = Files(overwrite=True, predictors=True, stack=stack)
        files.main = BareModel(site.grid)
        files.expect(name, "raster", path, label=path)
        files.check_input(inputs)
        files.check_new()
        files.deliver(work, products)
        files.drafts.publish()


def _coordinates(site: Site) -> tuple[tuple[Any, ...], Any]:
    """The dimensions and coordinates of cells that are laid out as the site is."""
    if site.labels is not None:
        return site.labels
    grid, layout = site.grid, site.layout
    west, _, _, north = grid.edges
    y = north - (np.arange(grid.shape[0]) + 0.5) * abs(grid.transform.e)
    x = west + (np.arange(grid.shape[1]) + 0.5) * abs(grid.transform.a)
    coordinates: dict[str, Any] = {
        "y": ("y", y[::-1] if layout.south_first else y, {"axis": "Y"}),
        "x": ("x", x[::-1] if layout.east_first else x, {"axis": "X"}),
    }
    return ("x", "y") if layout.transposed else ("y", "x"), coordinates


def to_xarray(cells: Array, site: Site, style: Style) -> Any:
    """Some cells, laid out as the site is, with its coordinates and their system."""
    import xarray

    dims, coordinates = _coordinates(site)
    null = cells.dtype.type(np.iinfo(cells.dtype).min) if cells.dtype.kind == "i" else None
    attrs = {name: value for name, value in style.attributes(null).items() if value}
    array = xarray.DataArray(cells, coordinates, dims, attrs=attrs)
    if site.system is not None:
        if "spatial_ref" not in array.coords:
            array.coords["spatial_ref"] = (), 0, {"crs_wkt": site.system}
        array.encoding["grid_mapping"] = "spatial_ref"
    return array


def _pool(values: Typed, factor: int, tile: int) -> Array:
    """The greatest value that a tile has in each pixel of `factor` cells a side."""
    cells = values(tile)[values.tiling.inside(tile)]
    for axis, span in enumerate(values.tiling.window(tile)):
        pixels = np.arange(span.start, span.stop) // factor
        cells = np.fmax.reduceat(cells, np.flatnonzero(np.diff(pixels, prepend=-1)), axis)
    return cells


def picture(work: Work, values: Typed, are_labels: bool) -> bytes:
    """Floats as a PNG, north up.

    A pixel shows its greatest value, so that no river vanishes. Colours go by rank, which suits
    any distribution; labels get them at random.
    """
    tiling = work.tiling
    factor = math.ceil(max(tiling.rows, tiling.cols) / _SIDE)
    pixels = np.full((-(-tiling.rows // factor), -(-tiling.cols // factor)), np.nan)
    for tile, part in enumerate(
        work.map(functools.partial(_pool, values, factor), tiling.tiles)
    ):
        top, left = (start // factor for start in tiling.origin(tile))
        target = pixels[top : top + part.shape[0], left : left + part.shape[1]]
        np.fmax(target, part, out=target)
    is_known = ~np.isnan(pixels)
    distinct, members, counts = np.unique(
        pixels[is_known], return_inverse=True, return_counts=True
    )
    below = np.cumsum(counts) - counts
    shades = below * 254 // max(1, below.max(initial=0))
    palette = colours_at(ramp_of("wetness", 0, 254), np.arange(256))
    if are_labels:
        shades = distinct % 255
        palette = np.random.default_rng(0).integers(60, 240, (256, 3))
    indices = np.full(pixels.shape, 255, np.uint8)
    indices[is_known] = shades[members]
    zoom = _SIDE // max(pixels.shape)
    return png(indices.repeat(zoom, 0).repeat(zoom, 1), palette.astype(np.uint8))
