"""Joining the columns of values and classes to other jobs' links and outlets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from thalweg.jobs.attributes import Attributes, add_layers
from thalweg.jobs.drainage import Drainage
from thalweg.label.zones.runs import Zones
from thalweg.label.zones.tree import ZoneTree
from thalweg.transfer.joining import joined
from thalweg.transfer.overlays.overlay import Layers
from thalweg.transfer.product import Products
from thalweg.transfer.rendering import converted
from thalweg.transfer.tables import Table


class Zoned(NamedTuple):
    """A job's products, whose records share one table, with a row for each zone of a map."""

    products: Products
    #: The names of that map, of any of the records, and of the column with the next zone.
    zones: str
    records: str
    next_zone: str

    @property
    def table(self) -> Table:
        """That of all its records."""
        records = self.products.records[self.records]
        return records if isinstance(records, Table) else records.table

    def attributes(self, drainage: Drainage) -> Attributes:
        """Its zones, which follow each other as its table says."""
        work = drainage.work
        table = self.table
        numbers = converted(
            work.tiling, self.products.blocks[self.zones], np.dtype(float), None
        )
        zones = Zones(work, self.zones, numbers, drainage.codes)
        pairs = ((rows[table.key], rows[self.next_zone]) for rows in table.chunks())
        return Attributes(drainage, ZoneTree(zones, pairs))

    def join(self, attributes: Attributes) -> None:
        """Give all its records some more columns."""
        table = joined(self.table, attributes.tables)
        records = self.products.records
        for name, one in records.items():
            records[name] = table if isinstance(one, Table) else replace(one, table=table)


def join_layers(
    drainage: Drainage, zoned: Sequence[Zoned], values: Layers | None, classes: Layers | None
) -> None:
    """Join the columns of some maps to the records of other jobs."""
    with drainage.work.phase("zones", "Measuring the zones..."):
        sets = [one.attributes(drainage) for one in zoned]
    add_layers(sets, values, classes)
    for one, attributes in zip(zoned, sets, strict=True):
        one.join(attributes)
