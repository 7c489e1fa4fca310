"""Writing shapes as a layer of a GeoPackage."""

import contextlib
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyogrio
import pyogrio.raw

from thalweg.errors import ThalwegError
from thalweg.files.ogr import literal_names
from thalweg.grid.frame import Frame
from thalweg.native.types import Array
from thalweg.transfer import wkb
from thalweg.transfer.shapes import Shapes
from thalweg.transfer.tables import DTYPES

_TYPES = {"points": "Point", "lines": "LineString", "polygons": "MultiPolygon"}
#: About how many bytes go into one transaction, each of which opens the file again.
_BATCH = 8_000_000
#: The bytes that Python holds for a geometry or a text, besides its contents.
_OBJECT = 64
#: GDAL before 3.7 warns of any later version.
_VERSION = "1.2"
#: The file is a draft until it is complete, so nothing need reach the disk early.
_SETTINGS = {"OGR_SQLITE_SYNCHRONOUS": "OFF", "OGR_SQLITE_JOURNAL": "MEMORY"}


def _batches(shapes: Shapes, frame: Frame) -> Iterator[list[Array]]:
    """The geometry and then the columns of many rows; one batch even if there are none."""
    types: list[Any] = [object, *(DTYPES[kind] for kind in shapes.table.columns.values())]
    per_row = sum(8 + _OBJECT * (dtype is object) for dtype in types)
    held: list[list[Array]] = [[np.empty(0, dtype) for dtype in types]]
    size = 0

    def joined() -> list[Array]:
        columns = zip(zip(*held, strict=True), types, strict=True)
        batch = [np.concatenate(c, dtype=dtype, casting="unsafe") for c, dtype in columns]
        held.clear()
        return batch

    for columns, parts in shapes.chunks():
        geometry = wkb.encode(shapes.kind, parts, frame)
        held.append([geometry, *(columns[name] for name in shapes.table.columns)])
        size += 16 * len(parts.cells) + per_row * len(parts)
        if size >= _BATCH:
            yield joined()
            size = 0
    if held:
        yield joined()


def _unused(name: str, columns: Iterable[str]) -> str:
    """A name for one of the format's own columns, which no other has."""
    taken = {column.lower() for column in columns}
    while name in taken:
        name += "_"
    return name


def legal_name(name: str) -> str:
    """A layer's name must not start with punctuation, or as the format's own tables do."""
    is_illegal = re.match(r"gpkg|sqlite_|rtree_|[^\w\s]", name, re.IGNORECASE | re.ASCII)
    return f"layer_{name}" if is_illegal and name[0].isascii() else name


def _refusal(path: str) -> str | None:
    """Why the system lets a file grow no more, if it does not; GDAL keeps that to itself.

    SQLite has given back what it could not finish, so this asks for a whole batch.
    """
    if not os.path.isdir(os.path.dirname(path)):
        return None
    try:
        with open(path, "ab") as file:
            file.write(bytes(4 * _BATCH))
    except OSError as error:
        return error.strerror
    return None


@contextlib.contextmanager
def _writing(label: str, path: str) -> Iterator[None]:
    """Set GDAL up, and turn whatever goes wrong in it into one error."""
    before = {name: pyogrio.get_gdal_config_option(name) for name in _SETTINGS}
    pyogrio.set_gdal_config_options(_SETTINGS)
    try:
        with warnings.catch_warnings(), literal_names():
            warnings.simplefilter("ignore")
            yield
    except (RuntimeError, OSError, ValueError) as error:
        # GDAL quotes whole SQL statements, of which only the end says what happened.
        cause = " ".join(str(error).rpartition(" failed: ")[2].split())
        raise ThalwegError(f"Cannot write {label}: {_refusal(path) or cause}") from None
    finally:
        pyogrio.set_gdal_config_options(before)


def _check(path: str, layer: str, count: int) -> None:
    """GDAL does not report all that fails while it closes a file."""
    info = pyogrio.read_info(path, layer=layer)
    if info["features"] != count or not info["capabilities"]["fast_spatial_filter"]:
        raise OSError("the file could not be completed")


def write_layer(
    label: str, path: str, layer: str, shapes: Shapes, frame: Frame, crs_wkt: str | None
) -> None:
    """Write a GeoPackage, or add a layer to one; errors call it `label`."""
    path, names, count = os.path.abspath(path), list(shapes.table.columns), 0
    creation = {
        "dataset_options": {"VERSION": _VERSION},
        "layer_options": {
            "FID": _unused("fid", names),
            "GEOMETRY_NAME": _unused("geom", names),
            "DESCRIPTION": shapes.title,
        },
    }
    for geometry, *columns in _batches(shapes, frame):
        with _writing(label, path):
            pyogrio.raw.write(
                path,
                geometry,
                columns,
                names,
                layer=layer,
                driver="GPKG",
                geometry_type=_TYPES[shapes.kind],
                crs=crs_wkt,
                promote_to_multi=False,
                **({"append": True} if count else creation),
            )
            count += len(geometry)
            _check(path, layer, count)
