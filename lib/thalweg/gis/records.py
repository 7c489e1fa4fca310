"""Writing shapes as vector maps."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from thalweg.gis import clib, drafts, features, vectors, writing
from thalweg.gis.helper import Helper
from thalweg.gis.region import frame_of
from thalweg.label.outlines.corners import nesting_of
from thalweg.schedule.work import Work
from thalweg.transfer.destination import Draft
from thalweg.transfer.product import Products
from thalweg.transfer.shapes import Areas, Shapes
from thalweg.transfer.style import Style


@dataclass(frozen=True)
class VectorWriter:
    """Writes the draft of the vector map of some `name`."""

    work: Work
    helper: Helper
    name: str
    #: Writes rasters, each under its entry in a dict of names.
    write_rasters: Callable[[Work, Products, dict[str, str]], None]

    def write(self, records: Shapes | Areas) -> Draft:
        """Draw the shapes, and attach their table."""
        vector = drafts.new_name()
        if isinstance(records, Areas):
            self._draw_areas(vector, records)
        else:
            assert records.kind != "polygons", "GRASS needs shared boundaries, so give Areas"
            frame = frame_of(clib.region())
            with self._drawing(vector, records.kind):
                features.write_paths(self.helper, vector, records, frame)
                vectors.build(vector)
        with self.work.phase("attributes", "Writing the table..."):
            vectors.attach(vector, records.title, records.table, self.work.scratch.path)
        return drafts.vector_draft(vector, self.name)

    @contextlib.contextmanager
    def _drawing(self, vector: str, kind: str) -> Iterator[None]:
        explained = writing.explained({self.name: vector})
        with self.work.phase("vector", f"Drawing {kind}..."), explained:
            yield

    def _draw_areas(self, vector: str, areas: Areas) -> None:
        """GRASS's areas cannot overlap, so each has the categories of all that cover it."""
        raster = drafts.new_name()
        style = Style(areas.title, "label", "random")
        labels = Products(frozenset(["labels"]), {"labels": style})
        labels.add("labels", np.int32, areas.labels)
        with writing.explained({self.name: raster}):
            self.write_rasters(self.work, labels, {"labels": raster})
        with self._drawing(vector, "polygons"):
            if areas.parents is None:
                vectors.draw_areas(vector, raster)
                return
            plain = drafts.new_name()
            parents = nesting_of(areas.parents).parents
            vectors.draw_areas(plain, raster, topology=False)
            self.helper.call(features.nest, plain, vector, parents, areas.keys)
            vectors.build(vector)
