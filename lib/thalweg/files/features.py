"""The shapes and fields of any vector file that GDAL opens."""

import contextlib
import os
import struct
import warnings
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from thalweg.errors import ThalwegError, require
from thalweg.files.columns import find_column
from thalweg.files.numerals import Numerals
from thalweg.jobs.options import listed
from thalweg.native.types import Array
from thalweg.schedule.work import Listener

Kind = Literal["points", "lines"]
#: The types of well-known binary: three simple ones, and those that hold other shapes.
_POINT, _LINE, _POLYGON = 1, 2, 3
_COLLECTIONS = range(4, 8)
_NAMES = {_POINT: "points", _LINE: "lines", _POLYGON: "polygons"}
_TAKEN = {"points": (_POINT,), "lines": (_LINE, _POLYGON)}
#: Words in the types of the layers that are sure to hold each kind.
_LAYERS = {"points": ("Point",), "lines": ("Line", "Curve", "Polygon", "Surface")}


def _walk(wkb: bytes, at: int, parts: list[tuple[int, Array]]) -> int:
    """Add the type and vertices of each part of a flat shape, and return where it ends."""
    order = "<" if wkb[at] else ">"
    kind, count = struct.unpack_from(f"{order}II", wkb, at + 1)
    if kind == _POINT:
        parts.append((kind, np.frombuffer(wkb, f"{order}f8", 2, at + 5)))
        return at + 21
    at += 5 if kind == _LINE else 9
    if kind in _COLLECTIONS:
        for _ in range(count):
            at = _walk(wkb, at, parts)
    elif kind in (_LINE, _POLYGON):
        for _ in range(count if kind == _POLYGON else 1):
            [size] = struct.unpack_from(f"{order}I", wkb, at)
            parts.append((kind, np.frombuffer(wkb, f"{order}f8", 2 * size, at + 4)))
            at += 4 + 16 * size
    else:
        raise ThalwegError("it holds surfaces, not points, lines or polygons")
    return at


def _text(value: Any) -> str:
    if value is None or (isinstance(value, float | np.floating) and np.isnan(value)):
        return ""
    if isinstance(value, float | np.floating):
        return np.format_float_positional(value, trim="-")
    return str(value)


class Features:
    """One layer: the file's only one of a kind, or the one that `FILE:LAYER` names."""

    def __init__(self, label: str, path: str, kind: Kind, listener: Listener) -> None:
        from pyogrio import list_layers

        self._label, self._listener = label, listener
        file, _, layer = path.rpartition(":")
        is_named = not os.path.exists(path) and os.path.exists(file)
        self._path = file if is_named else path
        with self._reading():
            layers = dict(list_layers(self._path).tolist())
        self._layer = self._choose(layers, layer if is_named else None, kind)
        meta, self._ids, shapes, self._fields = self._read()
        self._names, self._types = list(meta["fields"]), list(meta["dtypes"])
        crs = meta["crs"]
        #: Its coordinate system, if it has one. A GeoPackage has a name for having none.
        self.crs: str | None = None if not crs or '["Undefined ' in crs[:24] else crs

        vertices, owners = [], []
        for number, wkb in enumerate(shapes):
            parts: list[tuple[int, Array]] = []
            try:
                if wkb is not None:
                    _walk(wkb, 0, parts)
            except ThalwegError as error:
                raise ThalwegError(f"Cannot read {label}: {error}") from None
            for found, part in parts or [(_POINT, np.full(2, np.nan))] * (kind == "points"):
                if found not in _TAKEN[kind]:
                    cause = f"feature {number + 1} has {_NAMES[found]}"
                    raise ThalwegError(f"{label} must hold {kind}, but {cause}")
                vertices.append(part)
                owners.append(number)
        require(vertices, f"{label} has no {kind}")
        #: The vertices of all parts. Among points, an empty shape is one that is NaN.
        self.x, self.y = np.concatenate(vertices).reshape(-1, 2).T
        #: Where each part starts among them, and the last ends.
        self.offsets = np.cumsum([0, *(part.size // 2 for part in vertices)])
        #: The feature that each part is from, counted from 0.
        self.owners = np.array(owners)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        """Turn GDAL's errors into ours, and pass on its warnings."""
        from pyogrio.errors import DataLayerError, DataSourceError

        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            try:
                yield
            except (DataSourceError, DataLayerError, UnicodeError) as error:
                cause = " ".join(str(error).split())
                if "not recognized as" in cause:
                    cause = "it is not a vector file that GDAL knows"
                elif "No such file" in cause:
                    cause = "No such file or directory"
                raise ThalwegError(f"Cannot read {self._label}: {cause}") from None
        for text in dict.fromkeys(str(w.message) for w in said if w.category is RuntimeWarning):
            self._listener.warning(f"{self._label}: {text}")

    def _read(self, **choice: Any) -> Any:
        from pyogrio.raw import read

        plain = {"force_2d": True, "return_fids": True, "datetime_as_string": True}
        with self._reading():
            return read(self._path, layer=self._layer, **plain, **choice)

    def _choose(self, layers: dict[str, str | None], named: str | None, kind: Kind) -> str:
        label = self._label
        shaped = {name: holds for name, holds in layers.items() if holds}
        require(shaped, f"{label} has no shapes" + "; save a table as CSV" * (kind == "points"))
        if named is not None:
            require(named in shaped, f"{label} is no layer; there are {listed(shaped)}")
            return named
        words = (*_LAYERS[kind], "Unknown", "Collection")
        fit = [name for name, holds in shaped.items() if any(w in holds for w in words)]
        types = listed(dict.fromkeys(shaped.values()))
        require(fit, f"{label} must hold {kind}, but its shapes are of type {types}")
        require(
            len(fit) == 1,
            f"{label} has several layers: {listed(fit)}; choose one, as {self._path}:{fit[0]}",
        )
        if len(shaped) > 1:
            self._listener.note(f"Reading the layer {fit[0]} of {label}")
        return fit[0]

    def column(self, name: str) -> list[str]:
        """A field as text, for each part."""
        place = find_column(self._label, self._names, name)
        values = self._fields[place]
        is_rounded = self._types[place] == "int64" and values.dtype.kind == "f"
        if is_rounded and (abs(values) >= 2**53).any():
            # A missing value turns integers into floats, so the others are read again.
            present = ~np.isnan(values)
            values = np.full(values.size, None)
            only = {"columns": [self._names[place]], "read_geometry": False}
            values[present] = self._read(fids=self._ids[present], **only)[3][0]
        return list(map(_text, values[self.owners]))

    def reals(self, name: str) -> Array:
        """A field as numbers, for each part."""
        values = self._fields[find_column(self._label, self._names, name)]
        if values.dtype.kind in "biuf":
            return np.where(np.isfinite(values), values, np.nan)[self.owners].astype(float)
        numerals = Numerals([text.strip() for text in self.column(name)])
        marks = numerals.marks or ({"."} if "," not in numerals.doubts else set())
        if numerals.doubts and len(marks) != 1:
            cell = numerals.cells[min(numerals.doubts.values())]
            raise ThalwegError(
                f"{self._label} has the text {name}={cell}, which may have decimals or "
                "thousands; make it a field of numbers"
            )
        return numerals.values(marks.pop())
