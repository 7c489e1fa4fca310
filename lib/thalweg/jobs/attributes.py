"""The columns that maps of values and of classes give to zones, and to all that is upstream.

Each map is read once, however many sets of zones there are, and is freed before the next.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from thalweg.errors import ThalwegError, require
from thalweg.jobs.drainage import Drainage
from thalweg.label.zones import summary
from thalweg.label.zones.runs import Zones
from thalweg.label.zones.tally import tally
from thalweg.label.zones.totals import Totals, new_totals
from thalweg.label.zones.tree import ZoneTree
from thalweg.native.types import Array
from thalweg.store.tasks import Typed
from thalweg.store.values import constant
from thalweg.transfer.overlays.overlay import Layers, Overlay, undeclared_nulls
from thalweg.transfer.overlays.sampling import sampled
from thalweg.transfer.source import Source
from thalweg.transfer.tables import Columns, Spool, Table

#: The classes that a map may have in the zones. Each takes two columns.
MOST_CLASSES = 500
#: What starts the name of a column about a zone alone, and of one about all upstream too.
SCOPES = "", "up_"
#: The values in a chunk of a table of classes.
_CLASS_VALUES = 2**17


def _table(zones: Zones, names: Sequence[str], chunks: Iterable[Columns]) -> Table:
    """Keep the columns of some names, in each of `SCOPES`."""
    spool = Spool(zones.work)
    for chunk in chunks:
        spool.append(chunk)
    columns = {scope + name: "real" for scope in SCOPES for name in names}
    return Table({"zone": "integer"} | columns, spool.chunks)


def _records(
    tree: ZoneTree, own: Totals, size: int | None = None
) -> Iterator[tuple[Array, dict[str, Array]]]:
    """Some zones at a time, with their records in each of `SCOPES`."""
    with tree.upstream(own) as upstream:
        for first, numbers in tree.zones.chunks(size):
            both = (totals.get(first, numbers.size) for totals in (own, upstream))
            yield numbers, dict(zip(SCOPES, both, strict=True))


class Attributes:
    """A tree of zones on a terrain, and the `tables` of what is known of them so far."""

    def __init__(self, drainage: Drainage, tree: ZoneTree) -> None:
        self.tree = tree
        self._zones = tree.zones
        self._weights = drainage.cell_areas.by_row
        self._square_meters = drainage.square_meters
        self.tables: list[Table] = []
        everywhere = constant(drainage.work.tiling, 0)
        #: The columns `area` and `up_area`.
        self.areas = _table(self._zones, ["area"], self._area_chunks(everywhere))

    def _summaries(self, values: Typed) -> Iterator[tuple[Array, dict[str, Array]]]:
        [parts] = summary.summarise(self._zones, self._weights, [values])
        with summary.merged(self._zones, parts) as own:
            yield from _records(self.tree, own)

    def _area_chunks(self, everywhere: Typed) -> Iterator[Columns]:
        for numbers, records in self._summaries(everywhere):
            yield {"zone": numbers} | {
                f"{scope}area": records[scope][:, summary.WEIGHT] * self._square_meters
                for scope in SCOPES
            }

    def _value_chunks(self, name: str, values: Typed) -> Iterator[Columns]:
        both = zip(self._summaries(values), self.areas.chunks(), strict=True)
        for (numbers, records), areas in both:
            rows = {"zone": numbers}
            for scope in SCOPES:
                figures = summary.figures(records[scope])
                covered = records[scope][:, summary.WEIGHT] * self._square_meters
                rows |= {f"{scope}{name}_{n}": figures[n] for n in ("mean", "min", "max")}
                rows[f"{scope}{name}_cover"] = covered / areas[f"{scope}area"]
            yield rows

    def add_values(self, name: str, label: str, values: Typed) -> bool:
        """Add the columns of a map that messages call `label`; false if it has no data."""
        names = [f"{name}_{figure}" for figure in ("mean", "min", "max", "cover")]
        table = _table(self._zones, names, self._value_chunks(name, values))
        self.tables.append(table)
        least = np.array([np.fmin.reduce(rows[f"{name}_min"]) for rows in table.chunks()])
        self._zones.work.listener.warn_of(undeclared_nulls(label, least))
        return not np.isnan(least).all()

    def _share_chunks(self, names: Sequence[str], own: Totals) -> Iterator[Columns]:
        size = _CLASS_VALUES // (2 * len(names))
        for numbers, records in _records(self.tree, own, size):
            rows = {"zone": numbers}
            for scope, areas in records.items():
                with np.errstate(invalid="ignore"):
                    shares = np.ascontiguousarray(areas.T / areas.sum(axis=1))
                rows |= {scope + name: one for name, one in zip(names, shares, strict=True)}
            yield rows

    def add_classes(self, name: str, label: str, classes: Typed) -> bool:
        """The same for a map of classes."""
        overlaps = Spool(self._zones.work)
        present = np.empty(0)
        for some in tally(self._zones, self._weights, classes):
            present = np.union1d(present, some.keys)
            _check_classes(label, present)
            overlaps.append(some._asdict())
        if not present.size:
            return False
        names = [f"{name}_{int(number)}" for number in present]
        with new_totals(self._zones, present.size) as own:
            for chunk in overlaps.chunks():
                own.add(chunk["rows"], np.searchsorted(present, chunk["keys"]), chunk["areas"])
            self.tables.append(_table(self._zones, names, self._share_chunks(names, own)))
        return True


def _check_classes(label: str, present: Array) -> None:
    advice = "a map of quantities belongs in values="
    for fraction in present[present % 1 != 0][:1]:
        raise ThalwegError(
            f"{label} has the fraction {fraction:.7g}, but classes are whole numbers; {advice}"
        )
    require(present.size <= MOST_CLASSES, f"{label} has over {MOST_CLASSES} classes; {advice}")


def _add_layer(
    sets: Sequence[Attributes],
    name: str,
    layer: Overlay | Source,
    add: Callable[[Attributes, str, str, Typed], bool],
) -> None:
    work = sets[0].tree.zones.work
    tiles = sorted({tile for one in sets for tile in one.tree.zones.tiles})
    values = sampled(work, layer, tiles)
    with work.phase("zonal", f"Summing up {layer.name}..."):
        has_data = [add(one, name, layer.name, values) for one in sets]
    if tiles and not any(has_data):
        work.listener.warning(f"{layer.name} has no data in any zone; it may lie elsewhere")


def add_layers(
    sets: Sequence[Attributes], values: Layers | None, classes: Layers | None
) -> None:
    """Add the columns of all maps to some sets of zones."""
    for name, layer in (values or {}).items():
        _add_layer(sets, name, layer, Attributes.add_values)
    for name, layer in (classes or {}).items():
        _add_layer(sets, name, layer, Attributes.add_classes)
