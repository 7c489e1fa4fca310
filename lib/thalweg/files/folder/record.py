"""The record of a folder: where its grid lies, and a seal on each of its files.

A *seal* is a file's length, the time of its last change, and its checksum. A file with the same
length and time is taken as it is, so opening a folder takes constant time. One with another
time, as after copying, is read once to compare its checksum.
"""

import contextlib
import dataclasses
import json
import os
import zlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from thalweg.files.geopackage import Systems
from thalweg.grid.frame import Frame
from thalweg.grid.geometry import Geometry
from thalweg.native.types import Array
from thalweg.store.checksums import Span, file_checksum

#: It changes with anything in the private files, which are then made again.
FORMAT = 2
#: SQLite's header, which changes whenever QGIS merely opens a GeoPackage.
_DATABASE_HEADER = 100


class Seal(NamedTuple):
    """What a file was when it was written. Its time is in nanoseconds."""

    size: int
    time: int
    checksum: int

    @classmethod
    def of(cls, path: str, known: Iterable[Span] = (), stop: Array | None = None) -> "Seal":
        """That of a file as it is now; see `file_checksum`."""
        skipped = [Span(0, _DATABASE_HEADER, 0)] if path.endswith(".gpkg") else []
        with open(path, "rb", buffering=0) as file:
            status = os.fstat(file.fileno())
            checksum = file_checksum(file.fileno(), status.st_size, [*skipped, *known], stop)
        return cls(status.st_size, status.st_mtime_ns, checksum)


def _crc_of(fields: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps(fields, sort_keys=True).encode())


class Record(NamedTuple):
    """All that a question needs of a folder, so that it need not wait for GDAL."""

    #: What the terrain is called.
    title: str
    frame: Frame
    systems: Systems
    #: The rows and columns of the index's tiles.
    tile: tuple[int, int]
    #: By name: the results, and the private files.
    results: dict[str, Seal]
    private: dict[str, Seal]
    format: int = FORMAT

    def text(self) -> str:
        """As JSON, with a CRC of its own."""
        frame = self.frame
        fields = self._asdict()
        fields["frame"] = {
            "rows": frame.rows,
            "cols": frame.cols,
            "geometry": dataclasses.asdict(frame.geometry),
            "west": frame.west,
            "north": frame.north,
            "assumed": frame.assumed,
            "distortion": frame.area_factor(),
        }
        return json.dumps(fields | {"crc": _crc_of(fields)}, indent=1) + "\n"

    @classmethod
    def read(cls, path: str) -> "Record | None":
        """The record in a file, or None if that is damaged."""
        with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError):
            with open(path, encoding="utf-8") as file:
                fields = json.load(file)
            if fields.pop("crc") == _crc_of(fields):
                frame = fields["frame"]
                return cls(
                    fields["title"],
                    Frame(**frame | {"geometry": Geometry(**frame["geometry"])}),
                    Systems(*fields["systems"]),
                    tuple(fields["tile"]),
                    {name: Seal(*seal) for name, seal in fields["results"].items()},
                    {name: Seal(*seal) for name, seal in fields["private"].items()},
                    fields["format"],
                )
        return None
