"""A file as a series: netCDF and Zarr by the library's rules, and any other as its bands."""

import importlib.util
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from thalweg.api.overlays import Terrain, of_array
from thalweg.errors import ThalwegError, require
from thalweg.files import names, overlays
from thalweg.files.described import netcdf_calls, netcdf_file, netcdf_reader, netcdf_variables
from thalweg.files.rasters import Grid
from thalweg.jobs.options import listed
from thalweg.metadata import netcdf
from thalweg.metadata.axes import axes
from thalweg.metadata.variables import describe
from thalweg.native.types import Array
from thalweg.packages import install_command
from thalweg.system.files import zarr_mark
from thalweg.transfer.overlays.overlay import Overlay, series_of


@dataclass(frozen=True)
class _InNetcdf:
    """A variable's stored values. Its file is open only while some are read."""

    path: str
    name: str

    def __getitem__(self, key: Any) -> Array:
        with netcdf_reader(self.path, self.name, cache=0) as read:  # No chunk is read twice.
            return read(key)


@dataclass(frozen=True)
class _InZarr:
    """The same for an array of a Zarr store."""

    array: Any
    label: str

    def __getitem__(self, key: Any) -> Array:
        try:
            return self.array[key]
        except Exception as error:  # Each codec fails in its own way.
            raise ThalwegError(f"Cannot read {self.label}, which is damaged: {error}") from None


def _chosen(label: str, arrays: Mapping[str, Any], wanted: str | None, form: str) -> str:
    """The name of the array that is meant. `form` shows how a user names one."""
    if wanted:
        require(wanted in arrays, f"{label} has no variable {wanted}, only {listed(arrays)}")
        return wanted
    maps = [name for name, one in arrays.items() if one.ndim > 1 and axes(describe(one))]
    stacks = [name for name in maps if arrays[name].ndim > 2] or maps
    require(stacks, f"{label} has no variable with coordinates for x and y")
    require(
        len(stacks) == 1,
        f"{label} has several series ({listed(stacks[:8])}); name one, as in {form}{stacks[0]}",
    )
    return stacks[0]


def _of_netcdf(label: str, path: str, terrain: Terrain, warnings: list[str]) -> Overlay:
    netcdf.check_whole(label, path)
    with netcdf_file(path) as file, netcdf_calls(label):
        variables = netcdf_variables(file)
        name = _chosen(label, variables, names.variable_in(label), f"netcdf:{label}:")
        return of_array(variables[name], label, terrain, warnings, stored=_InNetcdf(path, name))


def _of_zarr(label: str, path: str, terrain: Terrain, warnings: list[str]) -> Overlay:
    require(
        importlib.util.find_spec("zarr"),
        f"{label} needs the package zarr. Install with: {install_command('zarr')}",
    )
    import zarr

    try:
        array = zarr.open(path, mode="r")
        if isinstance(array, zarr.Group):
            arrays = dict(array.arrays())
            form = f"{label.rstrip('/')}/"
            array = arrays[_chosen(label, arrays, names.variable_in(label), form)]
    except (ValueError, KeyError, TypeError) as error:
        raise ThalwegError(f"Cannot read {label}, which is damaged: {error}") from None
    return of_array(array, label, terrain, warnings, stored=_InZarr(array, label))


def open_stack(
    name: str, terrain: Terrain, files: list[str], warnings: list[str]
) -> list[Overlay]:
    """The steps in a file, as parts of a series; `files` gets what it is made of."""
    names.check_text(name)
    path = names.file_of(name)
    is_plain = path == name or (names.variable_in(name) and not name.startswith("vrt://"))
    if path is not None and is_plain:
        path = os.path.abspath(path)
        if netcdf.is_netcdf(path):
            files.append(path)
            return [_of_netcdf(name, path, terrain, warnings)]
        if zarr_mark(path):
            return [_of_zarr(name, path, terrain, warnings)]
    require(
        not os.path.isdir(name),
        f"{name} is a folder; name the files of a series, in their order",
    )
    return overlays.of_bands(name, terrain.ground, files)


def open_series(
    given: Sequence[str], grid: Grid, files: list[str], warnings: list[str]
) -> list[Overlay]:
    """Some files as the parts of a series, for a terrain on a grid."""
    terrain = Terrain(grid.ground, grid.layout)
    return series_of(
        [part for name in given for part in open_stack(name, terrain, files, warnings)]
    )
