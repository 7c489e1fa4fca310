"""Importing this makes each function on grids a method of `DataArray.thalweg`."""

import inspect
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

import thalweg
from thalweg.errors import require
from thalweg.grid.formats import FORMAT_TAG
from thalweg.jobs.job import Job, job_named
from thalweg.jobs.modules import NAMES
from thalweg.jobs.options import listed
from thalweg.metadata.axes import axes
from thalweg.metadata.values import decoder_of
from thalweg.metadata.variables import describe
from thalweg.native.types import Array
from thalweg.transfer.style import HEIGHTS, Style

_HELP = """{summary}

This is `thalweg.{name}` with the array as `{first}`, or as the directions if it has the
attribute `{tag}`. `role` names another raster for it to be. The other keywords
are the function's, except `out`.

Returns
-------
xarray.Dataset
    Each raster on the array's coordinates, and each column of a table as `table_column`.
"""


def _rasters(job: type[Job]) -> list[str]:
    """A job's input rasters. Its results lie as the first of those that are given does."""
    names = [*job.either, *(n for n, option in job.taken().items() if option.kind == "raster")]
    return list(dict.fromkeys(names))


def _usual_role(job: type[Job], first: str, array: Any, given: Mapping[str, Any]) -> str:
    """What an array is to a job, among the rasters that were not given."""
    directions = [n for n in _rasters(job) if "direction" in n and FORMAT_TAG in array.attrs]
    return next((n for n in (*directions, first, *job.either) if given.get(n) is None), first)


def _with_null(cells: Any, style: Style, main: Any, nodata: Any) -> tuple[Array, Any]:
    """A raster in a type that files can hold, and its value for NULL if it has one."""
    if cells.dtype.kind == "f":
        return cells, np.nan
    if np.ma.isMaskedArray(cells):
        return np.asarray(cells), cells.fill_value
    if style.surface:  # Any integer could be a height.
        return cells, next(iter(decoder_of(describe(main), nodata).nulls), None)
    if cells.dtype.kind == "b":
        return cells.view(np.uint8), 0
    return cells, np.iinfo(cells.dtype).min


def _raster(cells: Array, null: Any, style: Style, like: Any) -> xr.Variable:
    attrs = style.attributes(None if null is None else cells.dtype.type(null))
    if "crs" in like.attrs:
        attrs["crs"] = like.attrs["crs"]
    named = like.attrs.get("grid_mapping"), like.encoding.get("grid_mapping")
    mapping = next((n for n in (*named, "spatial_ref", "crs") if n in like.coords), None)
    encoding = {"grid_mapping": mapping} if mapping else {}
    return xr.Variable(like.dims, cells.reshape(like.shape), attrs, encoding)


def _columns(name: str, table: Mapping[str, Any]) -> dict[str, xr.Variable]:
    """A table's columns, along a dimension of its name."""
    variables = {}
    for key, column in table.items():
        if getattr(column, "ndim", None) != 1:  # Each row holds a whole shape.
            column = np.fromiter(column, object, len(column))
        variables[f"{name}_{key}"] = xr.Variable(name, column)
    return variables


def _coordinates(like: Any) -> dict[Hashable, xr.Variable]:
    """An array's coordinates, with x and y marked as such whatever their names."""
    coordinates = {name: one.variable.copy(deep=False) for name, one in like.coords.items()}
    for axis, mark in zip(axes(describe(like)) or (), "YX", strict=False):
        if axis.name is not None:
            coordinates[axis.name].attrs = {"axis": mark, **coordinates[axis.name].attrs}
    return coordinates


def _dataset(
    job: type[Job], given: Mapping[str, Any], array: Any, results: Mapping[str, Any]
) -> xr.Dataset:
    """A function's `results` for the arguments `given`, one of which is `array`."""
    main = next(given[name] for name in _rasters(job) if given.get(name) is not None)
    like = main if isinstance(main, xr.DataArray) and axes(describe(main)) else array
    settings = {name: given.get(name) for name in job.taken()}
    styles = job(**settings, **dict.fromkeys(results, True)).products().styles
    heights = getattr(given.get("elevation"), "attrs", {}).get("units")
    variables: dict[str, xr.Variable] = {}
    for name, result in results.items():
        if isinstance(result, Mapping):
            variables |= _columns(name, result)
            continue
        style = styles[name]
        raster = _raster(*_with_null(result, style, main, given.get("nodata")), style, like)
        if heights and style.units == HEIGHTS:
            raster.attrs["units"] = heights
        variables[name] = raster
    clashes = sorted(results.keys() & set(like.dims))
    require(not clashes, f"The dimension {listed(clashes)} is also an output; rename it")
    kept = {n: c for n, c in _coordinates(like).items() if n not in {*variables, *results}}
    return xr.Dataset(variables, kept)


def _method(name: str) -> Callable[..., xr.Dataset]:
    job = job_named(name)
    function = getattr(thalweg, name)
    signature = inspect.signature(function)
    first = next(iter(signature.parameters))

    def method(
        self: "Accessor", outputs: Any = None, *, role: str | None = None, **given: Any
    ) -> xr.Dataset:
        role = role or _usual_role(job, first, self._array, given)
        require(role in _rasters(job), f"role={role} is not one of {listed(_rasters(job))}")
        require(given.get(role) is None, f"{role} is the array itself; role= makes it another")
        require(not given.get("out"), f"A Dataset has its own arrays; thalweg.{name} takes out")
        given |= {role: self._array} | ({} if outputs is None else {"outputs": outputs})
        job.check_inputs(given)
        results = function(**given)
        arguments = signature.bind(**given)
        arguments.apply_defaults()
        return _dataset(job, arguments.arguments, self._array, results)

    summary = (function.__doc__ or "").partition("\n")[0]
    method.__name__ = name
    method.__qualname__ = f"Accessor.{name}"
    method.__doc__ = _HELP.format(summary=summary, name=name, first=first, tag=FORMAT_TAG)
    return method


class Accessor:
    """Thalweg's functions on grids, as methods that return a Dataset."""

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array


for _name in NAMES:
    setattr(Accessor, _name, _method(_name))
_register: Callable[[str], Callable[[type], object]] = xr.register_dataarray_accessor
_register("thalweg")(Accessor)
