"""A raster in files: its grid, and the way to its cells."""

import contextlib
import functools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import rasterio
import rasterio.warp

from thalweg.errors import ThalwegError, require
from thalweg.grid.frame import Frame
from thalweg.grid.ground import TOLERANCE, Ground
from thalweg.grid.units import Unit
from thalweg.metadata.layout import Layout
from thalweg.native.types import Array
from thalweg.store.recut import Area, Window
from thalweg.system import files
from thalweg.transfer.nulls import Decoder
from thalweg.transfer.panels import Fetch

#: The bytes of GDAL's cache. Whole blocks are read and written, so it needs few.
GDAL_CACHE = 8 << 20

#: How many windows beyond the one being read the disk is asked for.
_WINDOWS_AHEAD = 6
#: Listing a folder of tiles for each of them would take longer than reading it.
_UNLISTED = {"GDAL_DISABLE_READDIR_ON_OPEN": "TRUE"}
#: So would finding a GeoTIFF's coordinate system again.
BARE_TIFF = _UNLISTED | {"GDAL_GEOREF_SOURCES": "NONE"}


def cause_of(error: BaseException) -> str:
    """What GDAL said first, on one line."""
    while error.__cause__ is not None:
        error = error.__cause__
    return " ".join(str(getattr(error, "strerror", None) or error).split())


@contextlib.contextmanager
def gdal(failure: str) -> Iterator[None]:
    """Use GDAL on this thread; its errors become one that starts with `failure`."""
    warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)  # We say that.
    rasterio.env.set_gdal_config("GDAL_CACHEMAX", GDAL_CACHE)
    try:
        with rasterio.Env():
            yield
    except (rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError, OSError) as error:
        raise ThalwegError(f"{failure}: {cause_of(error)}") from None


@dataclass(frozen=True)
class Grid:
    """Where a file's cells lie, in the file's own order."""

    shape: tuple[int, int]
    transform: Any
    #: The coordinate system as well-known text.
    crs: str | None

    @property
    def layout(self) -> Layout:
        """How the file lies on a north-up grid. One with no place at all is north up."""
        t = self.transform
        return Layout(self.shape, 0, 1, t.e > 0 and not t.is_identity, t.a < 0)

    @property
    def edges(self) -> tuple[float, float, float, float]:
        """West, south, east and north."""
        t = self.transform
        west, east = sorted((t.c, t.c + t.a * self.shape[1]))
        south, north = sorted((t.f, t.f + t.e * self.shape[0]))
        return west, south, east, north

    def stored(self, window: Window) -> Any:
        """A window of the north-up grid as one of the file."""
        return rasterio.windows.Window.from_slices(*self.layout.mirrored(*window))

    @property
    def ground(self) -> Ground:
        """The north-up grid."""
        west, _, _, north = self.edges
        dx, dy = abs(self.transform.a), abs(self.transform.e)
        return Ground(self.shape, west, north, dx, dy, self.crs)

    def frame(self) -> Frame:
        """The same for a job; without a coordinate system it is in metres."""
        return self.ground.frame()

    def is_near(self, mine: Any, theirs: Any) -> bool:
        """Whether coordinates are the same, but for rounding."""
        cell = min(abs(self.transform.a), abs(self.transform.e))
        return bool(np.allclose(mine, theirs, rtol=0, atol=TOLERANCE * cell))

    def shares_crs(self, other: "Grid") -> bool:
        """Whether coordinates mean the same in both; one system has many spellings."""
        if self.crs == other.crs or None in (self.crs, other.crs):
            return True
        corners = self.edges[::2], self.edges[1::2]
        with contextlib.suppress(ThalwegError), gdal(""):
            return self.is_near(rasterio.warp.transform(self.crs, other.crs, *corners), corners)
        return False

    def difference(self, other: "Grid") -> str | None:
        """Why it is another grid, if it is."""
        if not self.shares_crs(other):
            return "its coordinate system differs"
        if self.shape != other.shape:
            return "it has {} rows and {} columns, not {} and {}".format(
                *self.shape, *other.shape
            )
        if not self.is_near(self.edges, other.edges):
            mine, theirs = (" ".join(f"{e:.10g}" for e in g.edges) for g in (self, other))
            return f"its edges are {mine}, not {theirs}"
        return None


@dataclass(frozen=True)
class Choices:
    """What a user has said of an input. Only of the `main` one can anything be said."""

    main: bool = False
    is_terrain: bool = False
    band: int | None = None
    nodata: float | None = None
    #: A coordinate system in place of its own, as well-known text.
    crs: str | None = None
    resample: bool = False

    def band_among(self, count: int, label: str, name: str) -> int:
        """The band to read, counted from 1."""
        if self.band is not None:
            require(self.band <= count, f"{label} has no band {self.band}, only {count}")
            return self.band
        advice = "--band" if self.main else f"a name such as vrt://{name}?bands=1"
        require(count == 1, f"{label} has {count} bands; choose one with {advice}")
        return 1


class Cells(Protocol):
    """The way to a raster's stored values. It holds no handle, so it can go anywhere."""

    @property
    def block(self) -> tuple[int, int]:
        """The least rows and columns that are worth reading at once."""

    @property
    def turned(self) -> tuple[bool, bool]:
        """Whether those blocks start in the south, and in the east."""

    @property
    def masked(self) -> bool:
        """Whether a mask comes with the values."""

    def open(self) -> contextlib.AbstractContextManager[Fetch]:
        """Start reading windows of the north-up grid, on one thread."""


class _Reader(rasterio.io.DatasetReader):  # type: ignore[misc]
    """rasterio lists all bands anew for each one that it reads, which takes their square."""

    @property
    def indexes(self) -> range:
        return range(1, self.count + 1)

    @functools.cached_property
    def dtypes(self) -> tuple[str, ...]:
        return super().dtypes

    @functools.cached_property
    def nodatavals(self) -> tuple[float | None, ...]:
        return super().nodatavals


@dataclass(frozen=True)
class GdalCells:
    """The `Cells` of one band of something that GDAL opens."""

    path: str
    band: int
    layout: Layout
    block: tuple[int, int]
    has_mask: bool = False
    #: The band that is 0 where there is no data.
    alpha: int | None = None
    #: Whether its values can be read without any file beside it, whose name may be in any case.
    is_alone: bool = False
    #: The name of its values' type, if it is a GeoTIFF.
    tiff_type: str | None = None
    #: If not 0, so many bands from `band` on are read together, along a third axis.
    count: int = 0

    @property
    def turned(self) -> tuple[bool, bool]:
        return self.layout.south_first, self.layout.east_first

    @property
    def masked(self) -> bool:
        return self.has_mask or self.alpha is not None

    def bytes_ahead(self, stored: Area, size: int) -> tuple[int, int]:
        """Where a later window starts and ends in `size` bytes, if blocks are in order."""
        rows, cols = self.layout.grid
        share = stored.rows * stored.cols / (rows * cols)
        before = (stored.top * cols + stored.rows * stored.left) / (rows * cols)
        start = before + _WINDOWS_AHEAD * share
        return int(start * size), min(size, int((start + share) * size))

    @contextlib.contextmanager
    def open(self) -> Iterator[Fetch]:
        def fetch(window: Window) -> tuple[Array, Array | None, set[str]]:
            stored = rasterio.windows.Window.from_slices(*self.layout.key(*window))
            if is_tiff:
                area = Area(stored.row_off, stored.col_off, stored.height, stored.width)
                files.read_ahead(self.path, functools.partial(self.bytes_ahead, area))
            # A VRT opens its files now.
            with contextlib.nullcontext() if is_tiff else rasterio.Env(**settings):
                raw = dataset.read(bands, window=stored)
            null = np.zeros(raw.shape, bool) if self.masked else None
            if self.has_mask:
                null |= dataset.read_masks(bands, window=stored) == 0
            if self.alpha is not None:
                null |= dataset.read(self.alpha, window=stored) == 0
            return north_up(raw), None if null is None else north_up(null), set()

        def north_up(cells: Array) -> Array:
            return self.layout.to_grid(cells.transpose(1, 2, 0) if self.count else cells)

        bands = list(range(self.band, self.band + self.count)) or self.band
        settings = _UNLISTED if self.is_alone else {}
        is_tiff = self.is_alone and not self.path.lower().endswith(".vrt")
        with rasterio.Env(**BARE_TIFF if is_tiff else settings):
            opener = _Reader if self.count > 1 else rasterio.open
            dataset = opener(self.path, sharing=False)
        try:
            yield fetch
        finally:
            dataset.close()


class Model(Protocol):
    """What outputs take from the main input."""

    @property
    def grid(self) -> Grid:
        """Where they lie."""

    @property
    def units(self) -> str:
        """The unit of heights."""

    @property
    def nulls(self) -> tuple[Any, ...] | None:
        """Its values for NULL, or None if it can have no NULL at all."""


class BareModel(NamedTuple):
    """A `Model` for outputs that take nothing but a grid."""

    grid: Grid
    units: str = ""
    nulls: None = None


@dataclass(frozen=True)
class RasterFile:
    """One band on an upright grid."""

    label: str
    grid: Grid
    decoder: Decoder
    cells: Cells
    format: str | None
    #: The unit of its values as it names it; and all that it says of them as heights.
    units: str
    height_units: tuple[Unit, ...] = ()
    #: As in `Ground`.
    irregularity: str | None = None
    assumed: str | None = None

    @property
    def masked(self) -> bool:
        """Whether it has a mask, besides any value for NULL."""
        return self.cells.masked

    @property
    def nulls(self) -> tuple[Any, ...] | None:
        """See `Model`."""
        return self.decoder.nulls if self.masked or self.decoder.has_null else None

    @contextlib.contextmanager
    def open(self) -> Iterator[Fetch]:
        """Like `Cells.open`, with values in the decoder's type and with errors that name it."""
        failure = f"Cannot read {self.label}, which is damaged or incomplete"

        def fetch(window: Window) -> tuple[Array, Array | None, set[str]]:
            with gdal(failure):
                raw, null, warnings = read(window)
            return raw.astype(self.decoder.stored, copy=False), null, warnings

        with contextlib.ExitStack() as stack:
            with gdal(failure):
                read = stack.enter_context(self.cells.open())
            yield fetch
