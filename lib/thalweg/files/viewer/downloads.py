"""The answer to a click as files, written as the command would write them."""

import contextlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from thalweg.files.outputs import Files
from thalweg.files.viewer.clicks import Answer
from thalweg.transfer.product import Products
from thalweg.transfer.shapes import Shapes
from thalweg.transfer.tables import DTYPES, Columns, Table


def _figures(answer: Answer) -> Table:
    """One row with all that the page shows."""
    row = answer.figures() | {f"reach_{name}": value for name, value in answer.reach().items()}
    kinds = {name: "text" if isinstance(value, str) else "real" for name, value in row.items()}
    rows: Columns = {name: np.array([row[name]], DTYPES[kind]) for name, kind in kinds.items()}
    return Table(kinds, lambda: iter([rows]))


#: For each file, its layers or its table.
DOWNLOADS: dict[str, Callable[[Answer], dict[str, Table | Shapes]]] = {
    "basin.gpkg": lambda answer: {"basin": answer.basin, "path": answer.path},
    "basin.csv": lambda answer: {"figures": _figures(answer)},
    "profile.csv": lambda answer: {"profile": answer.profile},
}


def download(answer: Answer, name: str) -> bytes:
    """One of `DOWNLOADS`."""
    contents = DOWNLOADS[name](answer)
    products = Products(frozenset(contents), {})
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(dir=answer.work.scratch.path))
        path = os.path.join(folder, name)
        files = Files(overwrite=False, predictors=False, stack=stack)
        files.place = answer.folder.record.frame, answer.folder.record.systems
        for key, records in contents.items():
            products.add_records(key, records)
            kind = "table" if isinstance(records, Table) else records.kind
            files.expect(key, kind, path, name, layer=key)
        files.deliver(answer.work, products)
        files.drafts.publish()
        return Path(path).read_bytes()
