"""The shapes and fields of any vector file that GDAL opens."""

import contextlib
import json
import os
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from thalweg.errors import ThalwegError, require
from thalweg.files import names
from thalweg.files.columns import find_column
from thalweg.files.numerals import Numerals
from thalweg.files.ogr import literal_names
from thalweg.grid import limit
from thalweg.jobs.options import listed
from thalweg.native.types import Array
from thalweg.schedule.progress import Listener
from thalweg.transfer.geometries import Geometries, parts_of

#: Words in the types of the layers that are sure to hold each kind.
_LAYERS = {
    "points": ("Point",),
    "lines": ("Line", "Curve", "Polygon", "Surface"),
    "polygons": ("Polygon", "Surface"),
}
#: The features that are read at once.
_BATCH = 200_000


def _text(value: Any) -> str:
    if value is None or (isinstance(value, float | np.floating) and np.isnan(value)):
        return ""
    if isinstance(value, float | np.floating):
        return np.format_float_positional(value, trim="-")
    return str(value)


class Features:
    """One layer: the one that `FILE:LAYER` names, or the file's only one of some kind.

    `kinds` are those that would do, the likeliest first.
    """

    def __init__(
        self,
        label: str,
        path: str,
        kinds: Sequence[str],
        listener: Listener,
        encoding: str | None = None,
    ) -> None:
        import pyogrio

        self._label = label
        self._listener = listener
        self._encoding = None
        self._warned: set[str] = set()
        self._path, layer = names.split_layer(path)
        names.check_text(self._path)
        with self._reading():
            self._layer = self._choose(
                dict(pyogrio.list_layers(self._path).tolist()), layer, kinds
            )
            self._about = pyogrio.read_info(self._path, layer=self._layer)
        if self._about["driver"] in ("ESRI Shapefile", "MapInfo File"):
            self._encoding = encoding
        limit.check_size(label, self._about["features"], limit.MOST_FEATURES, "features")
        crs = self._about["crs"]
        #: Its coordinate system, if it has one. A GeoPackage has a name for having none.
        self.crs: str | None = None if not crs or '["Undefined ' in crs[:24] else crs
        self.shapes = Geometries.of(label, parts_of(label, self._all_shapes()))

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        """Turn GDAL's errors into ours, and pass on its warnings."""
        from pyogrio.errors import DataLayerError, DataSourceError

        with warnings.catch_warnings(record=True) as caught, literal_names():
            warnings.simplefilter("always")
            try:
                yield
            except (DataSourceError, DataLayerError, UnicodeError) as error:
                cause = " ".join(str(error).split())
                if "not recognized as" in cause:
                    cause = "it is not a vector file that GDAL knows"
                elif "No such file" in cause:
                    cause = "No such file or directory"
                elif isinstance(error, UnicodeError):
                    cause = "its text has another encoding; name that with --encoding"
                raise ThalwegError(f"Cannot read {self._label}: {cause}") from None
        for text in (str(w.message) for w in caught if w.category is RuntimeWarning):
            if text not in self._warned:
                self._warned.add(text)
                self._listener.warning(f"{self._label}: {text}")

    def _read(self, **choice: Any) -> Any:
        from pyogrio.raw import read

        plain = {"layer": self._layer, "datetime_as_string": True, "encoding": self._encoding}
        with self._reading():
            return read(self._path, **plain, **choice)

    def _all_shapes(self) -> Iterator[bytes | None]:
        done = 0
        while not done % _BATCH:
            shapes = self._read(columns=[], skip_features=done, max_features=_BATCH)[2]
            yield from shapes
            done += len(shapes)
            limit.check_size(self._label, done, limit.MOST_FEATURES, "features")
            if not len(shapes):
                return

    def _choose(
        self, layers: dict[str, str | None], named: str | None, kinds: Sequence[str]
    ) -> str:
        label = self._label
        shaped = {name: holds for name, holds in layers.items() if holds}
        require(
            shaped, f"{label} has no shapes" + "; save a table as CSV" * ("points" in kinds)
        )
        if named is not None:
            require(named in shaped, f"{label} is no layer; there are {listed(shaped)}")
            return named
        fit: list[str] = []
        for kind in kinds:
            words = (*_LAYERS[kind], "Unknown", "Collection")
            fit = fit or [
                name for name, holds in shaped.items() if any(w in holds for w in words)
            ]
        types = listed(dict.fromkeys(shaped.values()))
        require(
            fit, f"{label} must hold {' or '.join(kinds)}, but its shapes are of type {types}"
        )
        require(
            len(fit) == 1,
            f"{label} has several layers: {listed(fit)}; choose one, as {self._path}:{fit[0]}",
        )
        if len(shaped) > 1:
            self._listener.note(f"Reading the layer {fit[0]} of {label}")
        return fit[0]

    def _geojson_ids(self) -> Array:
        """The member `id` of each feature. GDAL numbers those that lack one, or share one."""
        with open(self._path, "rb") as file:
            try:
                whole = json.load(file, strict=False)
            except ValueError as error:
                raise ThalwegError(f"Cannot read the ids of {self._label}: {error}") from None
        ids = [feature.get("id") for feature in whole.get("features", [whole])]
        require(
            any(one is not None for one in ids), f"The features of {self._label} have no id"
        )
        return np.array(ids, object)

    def _field(self, name: str) -> Array:
        """A field's values; or the features' own numbers, by the name that they go by."""
        fields = list(self._about["fields"])
        own = [self._about.get("fid_column") or "fid"]
        if self._about["driver"] == "GeoJSON" and os.path.isfile(self._path):
            own = ["id"]
        taken = {field.casefold() for field in fields}
        known = fields + [extra for extra in own if extra.casefold() not in taken]
        place = find_column(self._label, known, name)
        if place >= len(fields) and self._about["driver"] == "GeoJSON":
            return self._geojson_ids()
        only = {"columns": fields[place : place + 1], "read_geometry": False}
        _, numbers, _, columns = self._read(return_fids=True, **only)
        if place >= len(fields):
            return numbers
        values = columns[0]
        if self._about["dtypes"][place] == "int64" and values.dtype.kind == "f":
            # A missing value turns integers into floats, so the others are read again.
            quoted = fields[place].replace('"', '""')
            exact = self._read(where=f'"{quoted}" IS NOT NULL', **only)[3][0]
            present = ~np.isnan(values)
            values = np.full(values.size, None)
            values[present] = exact
        return values

    def _is_encoding_guessed(self) -> bool:
        """Only a file beside a Shapefile can say which code page it has."""
        if self._about["driver"] != "ESRI Shapefile" or self._encoding:
            return False
        stem = os.path.splitext(self._path)[0]
        is_plain = os.path.isfile(self._path) and self._path.lower().endswith(".shp")
        return is_plain and not any(os.path.exists(stem + end) for end in (".cpg", ".CPG"))

    def column(self, name: str) -> list[str]:
        """A field as text, for each feature."""
        texts = list(map(_text, self._field(name)))
        non_ascii = next((text for text in texts if not text.isascii()), None)
        if non_ascii is not None and self._is_encoding_guessed():
            self._listener.warning(
                f"The encoding of {self._label} was guessed, which gives {non_ascii[:40]!r}; "
                "if that is wrong, give --encoding"
            )
        return texts

    def reals(self, name: str) -> Array:
        """A field as numbers, for each feature."""
        values = self._field(name)
        if values.dtype.kind in "biuf":
            return np.where(np.isfinite(values), values, np.nan).astype(float)
        numerals = Numerals([_text(value).strip() for value in values])
        marks = numerals.marks or ({"."} if "," not in numerals.ambiguous_cells else set())
        if numerals.ambiguous_cells and len(marks) != 1:
            cell = numerals.cells[min(numerals.ambiguous_cells.values())]
            raise ThalwegError(
                f"{self._label} has the text {name}={cell}, which may have decimals or "
                "thousands; make it a field of numbers"
            )
        return numerals.values(next(iter(marks), "."))
