"""Giving a module's outputs what a run's have for QGIS: overviews and styles."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from thalweg.files.folder import styles
from thalweg.files.folder.private import rule_of
from thalweg.files.outputs import Files
from thalweg.files.shrinking import FIRST, GREATEST, MEAN
from thalweg.schedule.work import Work
from thalweg.transfer.destination import write_text
from thalweg.transfer.product import Products
from thalweg.transfer.tables import Table

#: The colours of maps that are about rivers, which an overview must keep whole.
_RIVERS = "flow", "order", "magnitude", "rank"


def _rule(name: str, products: Products) -> int:
    """How a raster's overviews are made."""
    style = products.styles[name]
    dtype = products.dtypes[name]
    if dtype.kind != "f" and (style.surface or dtype.itemsize == 8):
        return FIRST  # The other rules do not know their NULL.
    if style.surface:
        return MEAN
    return GREATEST if style.colours in _RIVERS or dtype.kind == "b" else rule_of(name)


def _style_raster(files: Files, name: str, products: Products, final: str) -> None:
    """Add a `.qml` beside the raster `final` to the drafts, unless a user's own is there."""
    from thalweg.files.writing import Storage  # Shapes alone need no GDAL.

    path = os.path.splitext(final)[0] + ".qml"
    if os.path.lexists(path) and not styles.is_ours(path):
        return
    style = products.styles[name]
    null = Storage.of(products.dtypes[name], style, files.main).nodata
    sample = files.pyramids[name].sample
    known = sample[np.isfinite(sample) & (sample != null)]
    write_text(path, files.drafts.retire(path), [styles.of_map(style, known)])


def deliver(
    files: Files, work: Work, products: Products, given: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """Like `Files.deliver`, with the same cells and features. `given` has the outputs' paths.

    For each output, return the name of its `layer`, the types of its `columns`, or nothing.
    """
    files.shrunk = {name: _rule(name, products) for name in products.dtypes}
    files.deliver(work, products)
    outputs: dict[str, dict[str, Any]] = {name: {} for name in products.dtypes}
    for name in products.dtypes:
        _style_raster(files, name, products, given[name])
    packages: dict[str, dict[str, str]] = {}
    for name, records in products.records.items():
        label, draft = files.paths[name]
        if isinstance(records, Table):
            outputs[name] = {"columns": records.columns}
            continue
        if draft not in packages:
            packages[draft] = styles.add_to_network(label, draft)
        outputs[name] = {"layer": packages[draft][records.title]}
    return outputs
