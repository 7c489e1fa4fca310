"""Arrays that may lie on grids of their own: single maps, and series."""

import functools
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from thalweg.api.sources import ArraySource, as_array, is_handle, read_part
from thalweg.errors import ThalwegError, require
from thalweg.grid.ground import Ground
from thalweg.jobs.common import by_name
from thalweg.jobs.options import Option
from thalweg.metadata import netcdf
from thalweg.metadata.ground import ground_of, system_of
from thalweg.metadata.layout import Layout
from thalweg.metadata.mappings import spelled_out
from thalweg.metadata.times import dates_along
from thalweg.metadata.values import decoder_of
from thalweg.metadata.variables import describe, library_of
from thalweg.native.types import Array
from thalweg.schedule.progress import Listener
from thalweg.store.recut import Window
from thalweg.transfer.nulls import Decoder
from thalweg.transfer.overlays.alignment import Alignment
from thalweg.transfer.overlays.overlay import (
    Layers,
    Overlay,
    Storage,
    as_floats,
    float_type,
    series_of,
)
from thalweg.transfer.source import Source

#: The rows and columns that are worth reading at once, of an array that has no chunks.
_SIDE = 256


class Terrain(NamedTuple):
    """What an overlay is laid on."""

    ground: Ground
    layout: Layout
    #: Whether its ground is its own. A plain array lies nowhere.
    has_coordinates: bool = True


def _read(
    cells: Any, layout: Layout, axis: int | None, decoder: Decoder, window: Window, steps: range
) -> Array:
    """See `Overlay.read`. The steps lie along `axis`, if there are several."""
    key = list(layout.key(*window))
    place = 0
    if axis is not None:
        key[axis] = slice(steps.start, steps.stop)
        place = (axis > layout.row_axis) + (axis > layout.col_axis)

    def north_up(part: Array) -> Array:
        others = [n for n in range(3) if n != place]
        part = part[None] if axis is None else part
        return layout.to_grid(part.transpose(*others, place))

    raw, null = read_part(cells, tuple(key), decoder.stored)
    return as_floats(decoder, north_up(raw), None if null is None else north_up(null))


def _block(array: Any, layout: Layout, axis: int | None) -> tuple[int, int, int]:
    """See `Storage.block`."""
    chunks = array.chunks if library_of(array) == "zarr" else None
    chunks = array.chunking() if library_of(array) == "netCDF4" else chunks
    if not isinstance(chunks, list | tuple):
        return _SIDE, _SIDE, 1
    return chunks[layout.row_axis], chunks[layout.col_axis], 1 if axis is None else chunks[axis]


def _alignment(
    name: str, terrain: Terrain, layout: Layout, own: Ground, is_file: bool
) -> Alignment:
    """Without coordinates on both sides, an array has the terrain's own cells."""
    ground = spelled_out(terrain.ground)
    regular = replace(ground, irregularity=None)
    same = Alignment(regular, regular, name)
    if layout.axes is None or not terrain.has_coordinates:
        lacking = "the terrain" if layout.axes else "it"
        is_turned = layout.transposed or layout.south_first or layout.east_first
        require(
            layout.grid == ground.shape and not (layout.axes and is_turned),
            f"{name} has shape {layout.shape} and the terrain {terrain.layout.shape}. It "
            f"cannot be laid on the terrain, as {lacking} has no coordinates",
        )
        require(layout.axes or not is_file, f"{name} has no coordinates")
        return same
    alignment = Alignment(ground, spelled_out(own), name)
    # Arithmetic on a DataArray may drop its coordinate system.
    is_derived = not (is_file or alignment.other.is_on_globe) and alignment.is_same_grid
    return same if is_derived else alignment


def of_array(
    given: Any,
    name: str,
    terrain: Terrain,
    warnings: list[str],
    nodata: Any = None,
    stored: Any = None,
) -> Overlay:
    """An array of one step or of many. `stored` reads one whose file is known to be whole."""
    array = as_array(given, name)
    variable = describe(array)
    if variable.netcdf_file and stored is None:
        netcdf.check_whole(f"The file of {name}", variable.netcdf_file)
    layout, others = Layout.of_plane(variable, name, terrain.layout)
    long = [axis for axis, size in others.items() if size != 1]
    require(
        len(long) < 2, f"{name} has shape {variable.shape}; a series has only steps, y and x"
    )
    axis = long[0] if long else None
    require(0 not in variable.shape, f"{name} has no steps")
    own = ground_of(variable, layout, system_of(variable))
    cells = array.variable if hasattr(array, "coords") else array
    cells = cells if stored is None else stored
    decoder = decoder_of(variable, nodata)
    turned = layout.south_first, layout.east_first
    is_single = axis is None and stored is None
    return Overlay(
        _alignment(name, terrain, layout, own, stored is not None),
        functools.partial(_read, cells, layout.bare(), axis, decoder),
        float_type(decoder.dtype),
        Storage(_block(array, layout, axis), turned, is_handle(cells)),
        1 if axis is None else others[axis],
        dates_along(variable, axis, name, warnings),
        str(variable.attrs.get("units", "")),
        ArraySource(array, name, terrain.layout, nodata) if is_single else None,
    )


def _is_map(given: Any) -> bool:
    return isinstance(given, str | os.PathLike) or len(getattr(given, "shape", ())) > 1


def _several(given: Any) -> list[Any]:
    """One map, or a list of them, as a list. A list of rows is one map."""
    is_list = isinstance(given, list | tuple) and all(map(_is_map, given))
    return list(given) if is_list else [given]


@dataclass
class Overlays:
    """Opens a user's arrays on a terrain. `Flow` has one that takes files too."""

    terrain: Terrain
    listener: Listener

    def _refuse_file(self, given: Any) -> None:
        if isinstance(given, str | os.PathLike):
            raise ThalwegError(f"{given} is no array; Flow.stats and the command take files")

    def name_of(self, given: Any) -> str:
        """What a map calls itself, if anything."""
        self._refuse_file(given)
        return str(getattr(given, "name", None) or "").rpartition("/")[2]

    def one_map(self, given: Any, name: str) -> Overlay | Source:
        """A map of one step."""
        self._refuse_file(given)
        return single(of_array(given, name, self.terrain, []))

    def parts(self, given: Any, name: str, warnings: list[str]) -> list[Overlay]:
        """Some steps of a series."""
        self._refuse_file(given)
        return [of_array(given, name, self.terrain, warnings)]

    def _layers(self, key: str, given: Any) -> Layers:
        if isinstance(given, Mapping):
            maps = by_name(key, given.items())
        else:
            listed = _several(given)
            names = [self.name_of(one) or key * (len(listed) == 1) for one in listed]
            require(all(names), f"The maps of {key} have no names; give them in a dict")
            maps = by_name(key, zip(names, listed, strict=True))
        return {name: self.one_map(one, name) for name, one in maps.items()}

    def open(self, key: str, option: Option[Any], given: Any) -> Layers | list[Overlay]:
        """See `Opener`."""
        if option.kind == "layers":
            return self._layers(key, given)
        warnings: list[str] = []
        parts = [part for one in _several(given) for part in self.parts(one, key, warnings)]
        self.listener.warn_of(warnings)
        return series_of(parts)


def single(overlay: Overlay) -> Overlay:
    """Refuse a series where one map is wanted."""
    advice = "choose one, or give it as series"
    require(overlay.steps == 1, f"{overlay.name} has {overlay.steps} steps; {advice}")
    return overlay
