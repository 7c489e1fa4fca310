"""The table of basins: what each outlet receives, and where its water goes."""

import contextlib
import functools
from collections.abc import Iterator, Mapping

import numpy as np

from thalweg.label.basins.outlets import Outlets
from thalweg.native.types import Array
from thalweg.schedule.work import Work
from thalweg.store.layer import Layer, Values
from thalweg.store.table import PagedTable
from thalweg.store.tasks import visiting
from thalweg.tree.upstream import Upstream


def _read(
    outlets: Outlets,
    basins: Layer,
    probes: Mapping[str, Upstream],
    contaminated: Values,
    tile: int,
) -> tuple[Array, dict[str, Array]]:
    cells, numbers = outlets.of(tile)
    columns = {}
    if cells.size:
        with visiting(basins.tiling, tile):
            columns = {name: probe(tile).take(cells) for name, probe in probes.items()}
        columns["contaminated"] = contaminated(tile).take(cells)
        columns["position"] = basins.tiling.position(tile, cells)
        columns["downstream"] = outlets.below(tile, basins)
    return numbers, columns


@contextlib.contextmanager
def outlet_table(
    work: Work,
    outlets: Outlets,
    basins: Layer,
    probes: Mapping[str, Upstream],
    contaminated: Values,
) -> Iterator[PagedTable]:
    """A row for each outlet's number.

    It has the outlet's `position`, the one `downstream`, the values of `probes` and
    `contaminated`, and the part of the probe `up_area` that it gets from `others`.
    """
    reals = dict.fromkeys([*probes, "contaminated", "others"], np.float64)
    dtypes = {"position": np.int64, "downstream": np.int64, **reals}
    read = functools.partial(_read, outlets, basins, probes, contaminated)
    with work.table(outlets.count + 1, dtypes, 0.2) as table:
        for numbers, columns in work.map(read, work.tiles_of(outlets.placed)):
            if columns:
                table.put(numbers, columns)
                below, members = np.unique(columns["downstream"], return_inverse=True)
                table.add(below, "others", np.bincount(members, columns["up_area"]))
        yield table
