"""A user's points, lines and polygons as flat arrays, whichever way in they came by."""

import itertools
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.grid import limit
from thalweg.grid.frame import Frame, Lines, Points
from thalweg.native.types import Array

#: The kinds of part. The first three are also types of well-known binary; a polygon is its
#: outer ring, which its holes follow.
POINT, LINE, POLYGON, HOLE = 1, 2, 3, 4
NAMES = {POINT: "points", LINE: "lines", POLYGON: "polygons", HOLE: "polygons"}
_COLLECTIONS = range(4, 8)
#: The flags of the extended form of well-known binary.
_HAS_Z, _HAS_M, _HAS_SYSTEM = 1 << 31, 1 << 30, 1 << 29
#: The parts that are held one by one, before they are joined.
_BATCH = 2**15

#: A feature's number, a kind, and a row of x, y and perhaps z for each vertex.
Part = tuple[int, int, Array]


def _walk(wkb: bytes, at: int, feature: int, parts: list[Part]) -> int:
    """Add the parts of a shape, and return where it ends."""
    order = "<" if wkb[at] else ">"
    [code] = struct.unpack_from(f"{order}I", wkb, at + 1)
    dimensions, kind = divmod(code & 0xFFFF, 1000)
    has_z = bool(code & _HAS_Z or dimensions & 1)
    width = 2 + has_z + bool(code & _HAS_M or dimensions & 2)
    at += 9 if code & _HAS_SYSTEM else 5

    def count() -> int:
        nonlocal at
        at += 4
        return int(struct.unpack_from(f"{order}I", wkb, at - 4)[0])

    def add(part: int, size: int) -> None:
        nonlocal at
        vertices = np.frombuffer(wkb, f"{order}f8", width * size, at).reshape(size, width)
        parts.append((feature, part, vertices[:, : 2 + has_z]))
        at += 8 * width * size

    if kind in (POINT, LINE):
        add(kind, 1 if kind == POINT else count())
    elif kind == POLYGON:
        for ring in range(count()):
            add(HOLE if ring else POLYGON, count())
    elif kind in _COLLECTIONS:
        for _ in range(count()):
            at = _walk(wkb, at, feature, parts)
    else:
        raise ValueError("it holds curves or surfaces, not points, lines or polygons")
    return at


def parts_of(label: str, shapes: Iterable[bytes | None]) -> Iterator[Part]:
    """The parts of shapes in well-known binary. An empty shape has one, with no vertices."""
    for feature, wkb in enumerate(shapes):
        parts: list[Part] = []
        try:
            if wkb is not None:
                _walk(wkb, 0, feature, parts)
        except (ValueError, IndexError, struct.error, RecursionError) as error:
            raise ThalwegError(
                f"Cannot read feature {feature + 1} of {label}: {error}"
            ) from None
        yield from parts or [(feature, 0, np.empty((0, 2)))]


def _joined(parts: list[Part]) -> tuple[Array, Array, Array | None]:
    """The feature, kind and size of each part; all x and y; and all z, if any has one."""
    about = np.array([(feature, kind, len(vertices)) for feature, kind, vertices in parts])
    xy = np.concatenate([vertices[:, :2] for _, _, vertices in parts], dtype=float)
    if all(vertices.shape[1] == 2 for _, _, vertices in parts):
        return about, xy, None
    heights = [v[:, 2] if v.shape[1] > 2 else np.full(len(v), np.nan) for _, _, v in parts]
    return about, xy, np.concatenate(heights, dtype=float)


@dataclass(frozen=True)
class Geometries:
    """The parts of some features, in map coordinates."""

    #: For each part: its feature, counted from 0; its kind, or 0 if it is empty; its vertices.
    features: Array
    kinds: Array
    sizes: Array
    #: For each vertex.
    x: Array
    y: Array
    z: Array | None

    @classmethod
    def of(cls, label: str, parts: Iterable[Part]) -> "Geometries":
        """Gather parts, and refuse as soon as they have too many vertices."""
        parts = iter(parts)
        count = 0
        joined: list[tuple[Array, Array, Array | None]] = []
        joined.append((np.empty((0, 3), np.int64), np.empty((0, 2)), None))
        while batch := list(itertools.islice(parts, _BATCH)):
            count += sum(len(vertices) for _, _, vertices in batch)
            limit.check_size(label, count, limit.MOST_VERTICES, "vertices")
            joined.append(_joined(batch))
        z = None
        if any(heights is not None for _, _, heights in joined):
            z = np.concatenate(
                [np.full(len(xy), np.nan) if h is None else h for _, xy, h in joined]
            )
        features, kinds, sizes = np.concatenate([about for about, _, _ in joined]).T
        x, y = np.concatenate([xy for _, xy, _ in joined]).T
        return cls(features, kinds, sizes, x, y, z)

    @property
    def count(self) -> int:
        """The number of features."""
        return int(self.features.max(initial=-1)) + 1

    def refuse(self, label: str, wanted: str, *kinds: int) -> None:
        """Refuse parts of some kinds."""
        for part in np.flatnonzero(np.isin(self.kinds, kinds))[:1]:
            cause = f"feature {self.features[part] + 1} has {NAMES[self.kinds[part]]}"
            raise ThalwegError(f"{label} must hold {wanted}, but {cause}")

    def lines(self, label: str, frame: Frame, **table: Any) -> Lines:
        """The lines and rings that have two vertices or more, and none that is NaN.

        A polygon goes as a whole. `table` is what `Points` takes of the features' own.
        """
        offsets = np.r_[0, np.cumsum(self.sizes)]
        polygons = np.cumsum(self.kinds == POLYGON)
        polygons *= self.kinds >= POLYGON
        is_lost = np.diff(np.r_[0, np.cumsum(np.isnan(self.x + self.y))][offsets]) > 0
        is_lost |= (polygons > 0) & np.isin(polygons, polygons[is_lost])
        kept = (self.sizes > 1) & ~is_lost
        vertices = np.repeat(kept, self.sizes)
        offsets = np.r_[0, np.cumsum(self.sizes[kept])]
        lines = Lines.at(frame, self.x[vertices], self.y[vertices], offsets, label)
        firsts = np.full((self.count, 2), np.nan)
        firsts[self.features[kept][::-1]] = lines.places[offsets[:-1]][::-1]
        size = frame.geometry.dx, frame.geometry.dy
        return replace(
            lines,
            polygons=polygons[kept],
            z=None if self.z is None else self.z[vertices],
            features=self.features[kept],
            rows=Points(firsts, lambda i: f"feature {i + 1}", size, **table),
        )
