"""Files as a destination."""

import contextlib
import os
from collections.abc import Iterable

from thalweg.errors import require
from thalweg.files import names, writing
from thalweg.files.ownership import foreign_layers
from thalweg.files.rasters import Raster
from thalweg.jobs.options import listed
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

    def __init__(self, overwrite: bool, predictors: bool, stack: contextlib.ExitStack) -> None:
        self.drafts, self._predictors = stack.enter_context(Drafts(overwrite)), predictors
        #: By option: what messages call its file, and where that is written.
        self.paths: dict[str, tuple[str, str]] = {}
        #: The draft of each GeoPackage, which several outputs may share; and their layers.
        self._packages: dict[str, str] = {}
        self._layers: dict[str, str] = {}
        #: By identity: the files to be replaced; the sidecars that go with them; the inputs.
        self._existing: dict[object, str] = {}
        self._sidecars: dict[object, str] = {}
        self._inputs: set[object] = set()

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
        if format in _SIDECARS:
            names.check_text(path)
        if format == "GeoPackage":
            shared = final in self._packages
            self._layers[key] = layer or (f"{stem}_{key}" if shared else stem)
            if shared:
                self.paths[key] = label, self._packages[final]
                return
        draft = self.drafts.file(label, path)
        self.reserve(path)  # Now that it is claimed, no other run can make it.
        self.paths[key] = label, draft
        if format == "GeoPackage":
            self._packages[final] = draft
        if format in _SIDECARS:
            require(draft != path, f"Cannot write {label}: a {format} must be a regular file")
            self._add_sidecars(label, format, draft, final)

    def _add_sidecars(self, label: str, format: str, draft: str, final: str) -> None:
        for sidecar in _SIDECARS[format]:
            self.drafts.add(Draft(label + sidecar, draft + sidecar, final + sidecar))
            if os.path.isfile(final + sidecar):
                self._sidecars[_identity(final + sidecar)] = final + sidecar

    def retire(self, kind: str, path: str) -> None:
        """Remove an earlier run's file along with publishing, unless this run reads it."""
        if _identity(path) not in self._inputs:
            self.reserve(path)
            draft = self.drafts.retire(path)
            if kind == "raster":
                self._add_sidecars(path, "GeoTIFF", draft, path)

    def check_input(self, inputs: Iterable[str]) -> None:
        """Refuse names that lead to an output, by whatever way."""
        for identity in map(_identity, names.files_behind(inputs)):
            path = self._existing.get(identity) or self._sidecars.get(identity)
            require(path is None, f"{path} is an input, so it cannot be an output")
            self._inputs.add(identity)

    def check_new(self) -> None:
        """Refuse outputs that exist, unless they may be replaced and hold nothing else."""
        for path in self._existing.values():
            foreign = foreign_layers(path)
            require(
                not foreign,
                f"{path} holds layers that Thalweg did not write ({listed(foreign[:5])}), "
                "which would be lost; write to another file",
            )
            require(self.drafts.overwrite, f"{path} exists; give --overwrite to replace it")

    def write_rasters(self, work: Work, products: Products) -> None:
        """Write every raster, in one pass."""
        paths = {name: self.paths[name] for name in products.dtypes if name in self.paths}
        writing.write_rasters(work, products, self.main, paths, self._predictors)

    def write_records(self, work: Work, name: str, records: Records) -> None:
        """Write a table as CSV, and shapes as a layer of a GeoPackage."""
        if isinstance(records, Table):
            write_text(*self.paths[name], csv_text(records))
            return
        from thalweg.files.layers import legal_name, write_layer

        grid = self.main.grid
        with work.phase("vector", f"Writing {records.title.lower()}...", passes=3):
            shapes = records.shapes(work) if isinstance(records, Areas) else records
            with work.store.lend(min(_LAYER_BYTES, work.share(0.5))):
                layer = legal_name(self._layers[name])
                write_layer(*self.paths[name], layer, shapes, grid.frame(), grid.crs)
