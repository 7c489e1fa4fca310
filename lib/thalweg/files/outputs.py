"""Files as a destination."""

import contextlib
import os
from collections.abc import Iterable

from thalweg.errors import require
from thalweg.files import writing
from thalweg.files.rasters import Raster
from thalweg.schedule.work import Work
from thalweg.transfer.destination import Draft, Drafts, write_text
from thalweg.transfer.product import Products, Records
from thalweg.transfer.shapes import Areas
from thalweg.transfer.tables import Table, csv_text

#: For each kind of output: its format, and the endings that do not promise another.
_RASTER, _SHAPES = ("GeoTIFF", (".tif", ".tiff", "")), ("GeoPackage", (".gpkg",))
_FORMATS = {"raster": _RASTER, "table": ("CSV", (".csv", ".txt", "")), "file": ("", ())}
#: Files beside an output that describe it, and so must go when it is replaced.
_SIDECARS = {
    "GeoTIFF": (".aux.xml", ".ovr", ".msk"),
    "GeoPackage": ("-journal", "-wal", "-shm"),
}
#: What a second GDAL and its batches take.
_LAYER_BYTES = 64_000_000


def _identity(path: str) -> object:
    """What is the same for all names of one file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino or os.path.realpath(path)


class Files:
    """Writes drafts of GeoTIFF, GeoPackage and CSV files, on the grid of `main`."""

    main: Raster

    def __init__(self, overwrite: bool, stack: contextlib.ExitStack) -> None:
        self.drafts, self._overwrite = stack.enter_context(Drafts()), overwrite
        #: By option: what messages call its file, and where that is written.
        self.paths: dict[str, tuple[str, str]] = {}
        #: The draft of each GeoPackage, which several outputs may share; and their layers.
        self._packages: dict[str, str] = {}
        self._layers: dict[str, str] = {}
        self._existing: dict[object, str] = {}

    def reserve(self, path: str) -> None:
        """Note a file that the run will replace."""
        if os.path.isfile(path):
            self._existing[_identity(path)] = path

    def expect(
        self, key: str, kind: str, path: str, label: str, layer: str | None = None
    ) -> None:
        """Check the name of an output, before any work is done."""
        format, endings = _FORMATS.get(kind, _SHAPES)
        final = os.path.realpath(path)
        stem, ending = os.path.splitext(os.path.basename(path))
        if endings and not os.path.isdir(path):
            require(ending.lower() in endings, f"{label} is a {format}: end it in {endings[0]}")
        self.reserve(path)
        if format == "GeoPackage":
            shared = final in self._packages
            self._layers[key] = layer or (f"{stem}_{key}" if shared else stem)
            if shared:
                self.paths[key] = label, self._packages[final]
                return
        draft = self.drafts.file(label, path)
        self.paths[key] = label, draft
        if format == "GeoPackage":
            self._packages[final] = draft
        for sidecar in _SIDECARS.get(format, ()):
            require(draft != path, f"Cannot write {label}: a {format} must be a regular file")
            self.drafts.add(Draft(label + sidecar, draft + sidecar, final + sidecar))

    def check_input(self, files: Iterable[str]) -> None:
        """Refuse inputs that are also outputs."""
        for file in files if self._existing else ():
            path = self._existing.get(_identity(file))
            require(path is None, f"{path} is an input, so it cannot be an output")

    def check_new(self) -> None:
        """Refuse outputs that exist, unless they may be replaced."""
        for path in self._existing.values():
            require(self._overwrite, f"{path} exists; give --overwrite to replace it")

    def write_rasters(self, work: Work, products: Products) -> None:
        """Write every raster, in one pass."""
        paths = {name: self.paths[name] for name in products.dtypes if name in self.paths}
        writing.write_rasters(work, products, self.main, paths)

    def write_records(self, work: Work, name: str, records: Records) -> None:
        """Write a table as CSV, and shapes as a layer of a GeoPackage."""
        if isinstance(records, Table):
            write_text(*self.paths[name], csv_text(records))
            return
        from thalweg.files.layers import write_layer

        grid = self.main.grid
        with work.phase("vector", f"Writing {records.title.lower()}...", passes=3):
            shapes = records.shapes(work) if isinstance(records, Areas) else records
            with work.store.lend(min(_LAYER_BYTES, work.share(0.5))):
                write_layer(
                    *self.paths[name], self._layers[name], shapes, grid.frame(), grid.crs
                )
