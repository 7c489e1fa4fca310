"""Each job as a function on arrays, whose signature and help derive from its options."""

import functools
import inspect
import textwrap
from collections.abc import Callable, Iterable, Mapping
from inspect import Parameter
from typing import Any

from thalweg.api.running import Call, Resources
from thalweg.jobs import start
from thalweg.jobs.job import Job, job_named

#: The parameters that only the library has, or that differ in it.
_OWN_HELP = {
    "nodata": "A value of the main input that is NULL, like NaN, masks and _FillValue.",
    "geometry": "The size of cells. Default: from the input's coordinates, or else 1 by 1.",
    "client": "A distributed.Client whose workers run the tile stages.",
    "out": "Arrays, memory maps or Zarr arrays to write rasters into, by name.",
    "stats": "A dict that receives the run's times and counters.",
}
_RETURNS = """Returns
-------
dict
    Each output by name. A raster is an array laid out as the input is, in which NULL is
    NaN, False or an integer type's least value. A changed terrain of integers has `nodata`
    instead, or else is masked. A table is a dict of columns; points, lines and polygons are
    such a table with the column "geometry", of well-known binary."""


def parameters_help(job: type[Job], names: Iterable[str], **own: str) -> str:
    """The section of a docstring that explains some of a job's options, or `own` ones."""
    options = {**start.Resources.options(), **job.taken()}
    texts = {name: option.in_python or option.help for name, option in options.items()}
    texts |= _OWN_HELP | own
    lines = ["Parameters", "----------"]
    for name in names:
        lines.append(name)
        for text in texts[name].splitlines():
            lines += textwrap.wrap(text, 88, initial_indent="    ", subsequent_indent="    ")
    return "\n".join(lines)


def outputs_help(job: type[Job]) -> str:
    """A line for each output."""
    return "\n".join(f"{name}: {output.help}" for name, output in job.offered().items())


def _signature(job: type[Job], left_out: str) -> inspect.Signature:
    """The first input and the outputs may be given by place; all else by name."""
    defaults = {
        name: Parameter.empty if option.required else option.default
        for name, option in job.taken().items()
        if name != left_out
    }
    first = next(iter(defaults))
    by_place = {first: defaults.pop(first), "outputs": job.default_outputs}
    by_name = defaults | {"nodata": None}
    return inspect.Signature(
        [
            *(
                Parameter(n, Parameter.POSITIONAL_OR_KEYWORD, default=d)
                for n, d in by_place.items()
            ),
            *(Parameter(n, Parameter.KEYWORD_ONLY, default=d) for n, d in by_name.items()),
            Parameter("resources", Parameter.VAR_KEYWORD),
        ]
    )


def _by_indices(call: Call, table: Mapping[str, Any]) -> dict[str, Any]:
    """The table of Pfafstetter's units, under the names that its function promises."""
    cells = call.frame.place(table["east"], table["north"]).astype(int)
    rows, columns = call.layout.indices(*cells.T)
    ours = {"cat": "unit", "up_area": "upstream_area", "east": "row", "north": "column"}
    placed = {**table, "east": rows, "north": columns}
    return {ours.get(name, name): column for name, column in placed.items()}


@functools.cache
def function_of(name: str) -> Callable[..., dict[str, Any]]:
    """`thalweg.NAME`, for a module."""
    job = job_named(name)
    takes_indices = name == "pfafstetter"  # Its function knows no coordinates.
    signature = _signature(job, "coordinates" * takes_indices)

    def function(*by_place: Any, **by_name: Any) -> dict[str, Any]:
        arguments = signature.bind(*by_place, **by_name)
        arguments.apply_defaults()
        call = Call(job, arguments.arguments)
        results = call.run()
        if takes_indices and "table" in results:
            results["table"] = _by_indices(call, results["table"])
        return results

    names = [*list(signature.parameters)[:-1], *Resources.__annotations__]
    parameters = parameters_help(
        job, names, outputs=f"One or more of these.\n{outputs_help(job)}"
    )
    summary = f"{inspect.getdoc(job)}\n\nThis is {job.module} on arrays."
    function.__doc__ = "\n\n".join([summary, parameters, _RETURNS])
    function.__name__ = function.__qualname__ = name
    function.__module__ = "thalweg"
    vars(function)["__signature__"] = signature
    return function
