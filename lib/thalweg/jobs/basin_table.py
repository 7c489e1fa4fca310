"""The rows of the table of basins."""

from collections.abc import Iterator

import numpy as np

from thalweg.jobs.drainage import Drainage
from thalweg.label.basins import regions
from thalweg.native.types import Array
from thalweg.store.layer import Layer, Values
from thalweg.store.table import PagedTable
from thalweg.transfer.shapes import Parts
from thalweg.transfer.tables import Columns, Spool

_REALS = "east", "north", "moved", "area", "up_area", "longest", "slope_10_85"
COLUMNS = (
    {"cat": "integer", "id": "text", "downstream": "integer"}
    | dict.fromkeys(_REALS, "real")
    | {"incomplete": "integer", "status": "text"}
)


def rows_of(
    drainage: Drainage,
    table: PagedTable,
    runs: PagedTable | None,
    numbers: Array,
    known: Columns,
    rise: float,
) -> Columns:
    """Some rows as users see them; `known` has all that is known of chosen outlets.

    `rise` is the metres in a unit of height.
    """
    measured = table.get(
        numbers, ("position", "downstream", "up_area", "others", "longest", "contaminated")
    )
    row, column = np.divmod(measured["position"], drainage.frame.cols)
    rows = {
        "cat": numbers,
        "id": np.full(numbers.size, "", object),
        "downstream": measured["downstream"],
        "row": row + 0.5,
        "column": column + 0.5,
        "moved": np.zeros(numbers.size),
        "slope_10_85": runs.get(numbers, ["slope"])["slope"] * rise
        if runs
        else np.full(numbers.size, np.nan),
        "incomplete": measured["contaminated"].astype(np.int64),
        "status": np.full(numbers.size, "ok", object),
        "area": measured["up_area"] - measured["others"],
        "up_area": measured["up_area"],
    } | {name: values[numbers - 1] for name, values in known.items()}
    if known:
        rows["downstream"] = known["cat"][measured["downstream"] - 1] * (
            measured["downstream"] > 0
        )
    rows["east"], rows["north"] = drainage.frame.coordinates(
        rows["row"] - 0.5, rows["column"] - 0.5
    )
    present = np.where(np.isnan(rows["moved"]), np.nan, 1)
    for name in ("area", "up_area"):
        rows[name] = rows[name] * drainage.square_meters * present
    return rows | {"longest": measured["longest"] * present}


def of_regions(
    drainage: Drainage, table: PagedTable, count: int, basins: Layer, contaminated: Values
) -> Columns:
    """Water may leave a region by many cells, so its measures are summed over its basin."""
    own = regions.sums(drainage.work, basins, count, [drainage.cell_areas, contaminated])
    measured = table.get(np.arange(count + 1), ("downstream", "up_area"))
    areas, contaminated_counts = regions.with_upstream(
        own, measured["downstream"], measured["up_area"]
    )[:, 1:]
    return {
        "area": own[0, 1:],
        "up_area": areas,
        "incomplete": (contaminated_counts > 0).astype(np.int64),
    }


def points_of(spool: Spool) -> Iterator[Parts]:
    """The outlets that have a basin, from the rows."""
    for rows in spool.chunks():
        cells = np.column_stack([rows["row"], rows["column"]])
        yield Parts.points(np.where(np.isnan(rows["moved"])[:, None], np.nan, cells))
