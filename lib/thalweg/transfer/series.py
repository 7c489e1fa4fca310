"""The table of a series, which has a row for each step and zone; and its form in netCDF."""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from thalweg.errors import ThalwegError
from thalweg.native.types import Array
from thalweg.transfer.destination import why_unwritable
from thalweg.transfer.netcdf_files import open_netcdf
from thalweg.transfer.tables import Columns, Spool, Table

#: The columns that have a value for each step and zone.
_MEANS = {"value": "Mean over the zone", "up_value": "Mean over the zone and all upstream"}


class Dates(NamedTuple):
    """When the steps of a series are, in ISO 8601 with seconds."""

    texts: tuple[str, ...]
    #: As the CF conventions name it.
    calendar: str = "standard"


@dataclass(frozen=True)
class Series(Table):
    """Its rows go step by step, and within a step by rising zone."""

    #: Each has some `step` numbers, some `zone` numbers, and the `_MEANS` by step and zone.
    #: One with several steps has all zones.
    blocks: Spool
    #: The numbers of steps and of zones.
    shape: tuple[int, int]
    dates: Dates | None
    units: str

    @classmethod
    def of(
        cls, blocks: Spool, shape: tuple[int, int], dates: Dates | None, units: str
    ) -> "Series":
        """The table of some blocks."""
        columns = {"zone": "integer", "step": "integer"} | dict.fromkeys(_MEANS, "real")
        columns |= {"date": "date"} if dates else {}
        chunks = functools.partial(_chunks, blocks, dates)
        return cls(columns, chunks, blocks, shape, dates, units)


def _shown(dates: Dates) -> Array:
    """Dates as bytes of one width, without their times if all are at midnight."""
    texts = dates.texts
    if all(text.endswith("T00:00:00") for text in texts):
        texts = tuple(text.partition("T")[0] for text in texts)
    width = max(map(len, texts))
    return np.array([text.zfill(width) for text in texts], np.bytes_)


def _chunks(blocks: Spool, dates: Dates | None) -> Iterator[Columns]:
    texts = None if dates is None else _shown(dates)
    for block in blocks.chunks():
        steps, zones = block["step"], block["zone"]
        rows = {"zone": np.tile(zones, steps.size), "step": steps.repeat(zones.size)}
        rows |= {name: block[name].ravel() for name in _MEANS}
        if texts is not None:
            rows["date"] = texts[steps - 1].repeat(zones.size)
        yield rows


def _add_dates(file: Any, dates: Dates) -> None:
    import cftime

    def moment_of(text: str) -> Any:
        year, month, day, hour, minute, second = map(int, re.findall(r"^-?\d+|\d+", text))
        return cftime.datetime(year, month, day, hour, minute, second, calendar=dates.calendar)

    moments = list(map(moment_of, dates.texts))
    variable = file.createVariable("date", "i8", ["step"])
    variable.standard_name = "time"
    variable.units = f"seconds since {dates.texts[0].replace('T', ' ')}"
    variable.calendar = dates.calendar
    variable[:] = [round((moment - moments[0]).total_seconds()) for moment in moments]


def _fill(file: Any, series: Series) -> None:
    steps, zones = series.shape
    file.Conventions = "CF-1.8"
    file.title = "Means of a series over zones"
    file.set_fill_off()
    for name, size in (("step", steps), ("zone", zones)):
        file.createDimension(name, size)
        file.createVariable(name, "i8", [name])
    file["step"][:] = np.arange(1, steps + 1)
    if series.dates:
        _add_dates(file, series.dates)
    for name, title in _MEANS.items():
        variable = file.createVariable(name, "f8", ["step", "zone"], fill_value=np.nan)
        variable.set_auto_maskandscale(False)
        said = {
            "long_name": title,
            "units": series.units,
            "coordinates": "date" * bool(series.dates),
        }
        variable.setncatts({key: text for key, text in said.items() if text})
    done = 0
    for block in series.blocks.chunks():
        step, row = divmod(done, zones)
        own = slice(row, row + block["zone"].size)
        if step == 0:
            file["zone"][own] = block["zone"]
        for name in _MEANS:
            file[name][step : step + block["step"].size, own] = block[name]
        done += block["value"].size


def write_netcdf(series: Series, label: str, path: str) -> None:
    """Write a file with the dimensions `step` and `zone`, which errors call `label`."""
    try:
        with open_netcdf(path, is_new=True) as file:
            _fill(file, series)
    except (RuntimeError, OSError) as error:
        cause = why_unwritable(path) or getattr(error, "strerror", None) or error
        raise ThalwegError(f"Cannot write {label}: {cause}") from None
