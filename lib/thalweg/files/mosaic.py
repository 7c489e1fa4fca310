"""Several files on one grid, or a folder of them, as one raster."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import rasterio

from thalweg.errors import require
from thalweg.files.rasters import TOLERANCE, Raster, inspect
from thalweg.grid.formats import NULL_INT
from thalweg.transfer.nulls import Decoder

#: The files of a folder that are its tiles.
_SUFFIXES = (".tif", ".tiff", ".asc", ".img", ".hgt", ".bil", ".flt", ".dem", ".nc", ".sdat")


def _expand(path: str) -> list[str]:
    """A folder's tiles, unless the folder is itself a raster, as an ESRI grid is."""
    if not os.path.isdir(path):
        return [os.path.abspath(path) if os.path.exists(path) else path]
    names = sorted(n for n in os.listdir(path) if n.lower().endswith(_SUFFIXES) and n[0] != ".")
    return [os.path.abspath(os.path.join(path, name)) for name in names or [""]]


def _place(part: Raster, first: Raster) -> tuple[int, int]:
    """The row and column at which a part starts, on the grid of the first."""
    mine, theirs, (rows, cols) = part.grid, first.grid, part.grid.shape
    unfit = f"{part.label} does not fit {first.label}"
    require(mine.shares_crs(theirs), f"{unfit}: its coordinate system differs")
    require(not mine.transform.is_identity, f"{unfit}: it has no coordinates")
    start, end = (~theirs.transform * (mine.transform * at) for at in ((0, 0), (cols, rows)))
    sized = np.allclose(np.subtract(end, start), (cols, rows), rtol=0, atol=TOLERANCE)
    require(sized, f"{unfit}: its cells have another size or order")
    aligned = np.allclose(start, np.round(start), rtol=0, atol=TOLERANCE)
    require(aligned, f"{unfit}: its cells are shifted by a part of a cell")
    packings = {(r.decoder.scale, r.decoder.offset) for r in (part, first)}
    require(len(packings) == 1, f"{unfit}: its scale or offset differs")
    return round(start[1]), round(start[0])


def _common_type(parts: Sequence[Raster]) -> tuple[np.dtype[Any], Any]:
    """A type for all values, and a value of it for NULL and for gaps."""
    decoders = {(part.decoder.stored, part.decoder.nulls) for part in parts}
    dtype = np.result_type(*(stored for stored, _ in decoders))
    if dtype.kind == "f":
        return dtype, np.nan
    if len(decoders) == 1 and parts[0].decoder.nulls:
        return dtype, parts[0].decoder.nulls[0]
    if np.can_cast(dtype, np.int32):
        return np.dtype(np.int32), NULL_INT
    return np.dtype(np.float64), np.nan


def _add(parent: Element, tag: str, text: Any = None, **attributes: Any) -> Element:
    child = SubElement(parent, tag, {key: str(value) for key, value in attributes.items()})
    child.text = None if text is None else str(text)
    return child


def _join(label: str, parts: Sequence[Raster]) -> Raster:
    """A VRT, held as text. Where parts overlap, the last one that has data counts."""
    first, (dtype, null) = parts[0], _common_type(parts)
    starts = np.array([_place(part, first) for part in parts])
    corner = starts.min(axis=0)
    starts -= corner
    rows, cols = (starts + [part.grid.shape for part in parts]).max(axis=0).tolist()
    root = Element("VRTDataset", rasterXSize=str(cols), rasterYSize=str(rows))
    kind = rasterio.dtypes.typename_fwd[rasterio.dtypes.dtype_rev[dtype.name]]
    band = _add(root, "VRTRasterBand", dataType=kind, band=1)
    _add(band, "NoDataValue", null)
    for part, (top, left) in zip(parts, starts.tolist(), strict=True):
        source, (height, width) = _add(band, "ComplexSource"), part.grid.shape
        _add(source, "SourceFilename", part.path)
        _add(source, "SourceBand", part.band)
        _add(source, "SrcRect", xOff=0, yOff=0, xSize=width, ySize=height)
        _add(source, "DstRect", xOff=left, yOff=top, xSize=width, ySize=height)
        if part.masked:
            _add(source, "UseMaskBand", "true")
        elif part.decoder.nulls or part.decoder.stored.kind == "f":
            _add(source, "NODATA", float([np.nan, *part.decoder.nulls][-1]))
    formats = {part.format for part in parts} - {None}
    require(len(formats) < 2, f"The files of {label} have different direction formats")
    transform = first.grid.transform * rasterio.Affine.translation(*corner[::-1].tolist())
    crs = next((part.grid.crs for part in parts if part.grid.crs), None)
    return replace(
        first,
        label=label,
        path=tostring(root, "unicode"),
        band=1,
        grid=replace(first.grid, shape=(rows, cols), transform=transform, crs=crs),
        decoder=Decoder.of(dtype, [null], first.decoder.scale, first.decoder.offset),
        masked=False,
        block=(512, 2048),
    )


def open_raster(given: Sequence[str], **choices: Any) -> tuple[Raster, list[str]]:
    """Like `rasters.inspect`, for any number of files and folders."""
    paths = [path for one in given for path in _expand(one)]
    label = given[0] + f" and {len(given) - 1} more" * (len(given) > 1)
    if len(paths) == 1:
        return inspect(label, paths[0], **choices)
    found = [inspect(path, path, **choices) for path in paths]
    return _join(label, [part for part, _ in found]), [f for _, files in found for f in files]
