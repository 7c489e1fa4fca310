"""Files as a destination. GDAL is imported only once it is needed."""

import contextlib
import functools
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from thalweg.errors import require
from thalweg.files import names
from thalweg.files.geopackage import Systems
from thalweg.files.layers import legal_name, write_layer
from thalweg.files.ownership import foreign_layers
from thalweg.grid.frame import Frame
from thalweg.jobs.job import Job
from thalweg.jobs.options import listed
from thalweg.schedule.work import Work
from thalweg.system.paths import identity
from thalweg.transfer.destination import Draft, Drafts
from thalweg.transfer.product import Products
from thalweg.transfer.shapes import Areas, Shapes
from thalweg.transfer.tables import Table

if TYPE_CHECKING:  # A job that makes no table starts sooner without.
    from thalweg.files.pyramids import Pyramid
    from thalweg.files.rasters import Model
    from thalweg.transfer.table_files import TableFile

#: For each kind of output: its format, and the endings that do not promise another.
_RASTER, _SHAPES = ("GeoTIFF", (".tif", ".tiff", "")), ("GeoPackage", (".gpkg",))
_FORMATS = {
    "raster": _RASTER,
    "table": ("CSV", (".csv", ".txt", "")),
    "series": ("CSV or netCDF", (".csv", ".txt", "", ".nc", ".nc4")),
    "file": ("", ()),
}
#: Files beside an output that describe it, and so must go when it is replaced.
_SIDECARS = {
    "GeoTIFF": (".aux.xml", ".ovr", ".msk"),
    "GeoPackage": ("-journal", "-wal", "-shm"),
}
#: What SQLite and a chunk of rows take.
_LAYER_BYTES = 24_000_000


class Files:
    """Writes drafts of GeoTIFF, GeoPackage and CSV files, on the grid of `main`."""

    main: "Model"

    def __init__(self, overwrite: bool, predictors: bool, stack: contextlib.ExitStack) -> None:
        self.drafts = stack.enter_context(Drafts(overwrite))
        self._predictors = predictors
        #: By option: what messages call its file, and where that is written.
        self.paths: dict[str, tuple[str, str]] = {}
        self._tables: dict[str, TableFile] = {}
        #: The draft of each GeoPackage, which several outputs may share; and their layers.
        self._packages: dict[str, str] = {}
        self._layers: dict[str, str] = {}
        #: By identity: the files to be replaced; the sidecars that go with them; the inputs.
        self._existing: dict[object, str] = {}
        self._sidecars: dict[object, str] = {}
        self._inputs: set[object] = set()
        #: The rasters that get overviews, each with its rule; and then those overviews.
        self.shrunk: dict[str, int] = {}
        self.pyramids: dict[str, Pyramid] = {}

    @functools.cached_property
    def place(self) -> tuple[Frame, Systems]:
        """Where shapes lie. It may be set, in place of `main`."""
        from thalweg.files.systems import systems_of

        return self.main.grid.frame(), systems_of(self.main.grid.crs)

    def reserve(self, path: str) -> None:
        """Note a file that the run will replace."""
        if os.path.isfile(path):
            self._existing[identity(path)] = path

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
        if kind in ("table", "series"):
            from thalweg.transfer.table_files import TableFile

            self._tables[key] = TableFile.expected(kind, label, draft, path)
        self.reserve(path)  # Now that it is claimed, no other run can make it.
        self.paths[key] = label, draft
        if format == "GeoPackage":
            self._packages[final] = draft
        if format in _SIDECARS:
            require(draft != path, f"Cannot write {label}: a {format} must be a regular file")
            self._add_sidecars(label, format, draft, final)

    def expect_all(self, job: type[Job], given: Mapping[str, Any]) -> list[str]:
        """`expect` each output that the command line names, and list those."""
        outputs = {key: option for key, option in job.offered().items() if given.get(key)}
        for key, option in outputs.items():
            self.expect(key, option.kind, given[key], f"--{key.replace('_', '-')} {given[key]}")
        return list(outputs)

    def _add_sidecars(self, label: str, format: str, draft: str, final: str) -> None:
        for sidecar in _SIDECARS[format]:
            self.drafts.add(Draft(label + sidecar, draft + sidecar, final + sidecar))
            if os.path.isfile(final + sidecar):
                self._sidecars[identity(final + sidecar)] = final + sidecar

    def retire(self, kind: str, path: str) -> None:
        """Remove an earlier run's file along with publishing, unless this run reads it."""
        if identity(path) not in self._inputs:
            self.reserve(path)
            draft = self.drafts.retire(path)
            if kind == "raster":
                self._add_sidecars(path, "GeoTIFF", draft, path)

    def check_input(self, inputs: Iterable[str]) -> None:
        """Refuse names that lead to an output, by whatever way."""
        for one in map(identity, names.files_behind(inputs)):
            path = self._existing.get(one) or self._sidecars.get(one)
            require(path is None, f"{path} is an input, so it cannot be an output")
            self._inputs.add(one)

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

    def _write_records(self, work: Work, all_records: Mapping[str, Table | Shapes]) -> None:
        """Write tables as CSV, and shapes as layers of GeoPackages."""
        for name, records in all_records.items():
            if isinstance(records, Table):
                self._tables[name].write(work, records)
                continue
            with work.store.lend(min(_LAYER_BYTES, work.share(0.5))):
                layer = legal_name(self._layers[name])
                write_layer(*self.paths[name], layer, records, *self.place)

    def deliver(self, work: Work, products: Products) -> None:
        """Write all that is wanted: the rasters in one pass, and beside them the rest."""
        records = {
            name: one.shapes(work) if isinstance(one, Areas) else one
            for name, one in products.records.items()
        }
        titles = [one.title.lower() for one in records.values() if isinstance(one, Shapes)]
        if not (products.dtypes or titles):  # Tables alone take all threads.
            with work.phase("table", "Writing tables..."):
                self._write_records(work, records)
            return
        with work.beside(functools.partial(self._write_records, work, records)) as wait:
            if paths := {
                name: self.paths[name] for name in products.dtypes if name in self.paths
            }:
                from thalweg.files.writing import write_rasters

                how = self._predictors, self.shrunk
                self.pyramids = write_rasters(work, products, self.main, paths, *how)
            with (
                work.phase("vector", f"Writing {listed(titles)}...")
                if titles
                else contextlib.nullcontext()
            ):
                wait()
