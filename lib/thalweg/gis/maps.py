"""The current mapset as a destination."""

from typing import TYPE_CHECKING

from thalweg.errors import require
from thalweg.gis import clib, drafts, writing
from thalweg.gis.helper import Helpers
from thalweg.gis.rows.writing import can_write_rows
from thalweg.schedule.work import Work
from thalweg.transfer.destination import Drafts
from thalweg.transfer.product import Products

if TYPE_CHECKING:  # A job that makes only rasters starts sooner without.
    from thalweg.transfer.shapes import Records
    from thalweg.transfer.table_files import TableFile


class Maps:
    """Writes drafts of rasters, vector maps and CSV files."""

    def __init__(self, unfinished: Drafts, helpers: Helpers) -> None:
        self._drafts = unfinished
        self._helpers = helpers
        #: The names of the raster and of the vector outputs, by option.
        self.rasters: dict[str, str] = {}
        self.vectors: dict[str, str] = {}
        self._tables: dict[str, TableFile] = {}
        #: The input maps, for the history.
        self.inputs: list[str] = []

    def expect(self, key: str, kind: str, given: str) -> None:
        """Check the name of an output, before any work is done."""
        if kind in ("table", "series"):
            from thalweg.transfer.table_files import TableFile

            label = f"{key}={given}"
            draft = self._drafts.file(label, given)
            self._tables[key] = TableFile.expected(kind, label, draft, given)
            return
        name, _, mapset = given.partition("@")
        require(mapset in ("", clib.mapset()), f"{key}=<{given}> is not in the current mapset")
        illegal = any(c in "/\"'@,=*~" or not " " < c <= "~" for c in name)
        require(
            not illegal and name[:1] not in ("", "."), f"{key}=<{name}> is not a legal map name"
        )
        require(
            kind == "raster" or (name.replace("_", "a").isalnum() and name[0].isalpha()),
            f"{key}=<{name}> must be a letter, then letters, digits or _",
        )
        names = self.rasters if kind == "raster" else self.vectors
        for other, taken in names.items():
            require(name != taken, f"{other} and {key} are both named <{name}>")
        names[key] = name

    def hire_helpers(self) -> None:
        """Fork those that the expected outputs need."""
        writers = 0 if can_write_rows() else len(self.rasters)
        self._helpers.hire(max(writers, bool(self.vectors)))

    def check_input(self, key: str, kind: str, name: str, mapset: str) -> None:
        """Refuse an input that is also an output."""
        for other, taken in (self.rasters if kind == "raster" else self.vectors).items():
            same = (taken, clib.mapset()) == (name, mapset)
            require(
                not same, f"<{name}> is the input {key}, so it cannot be the output {other}"
            )

    def _write(self, work: Work, products: Products, names: dict[str, str]) -> None:
        writing.write_rasters(work, self._helpers, products, names, ", ".join(self.inputs))

    def write_rasters(self, work: Work, products: Products) -> None:
        """Write every raster."""
        # Under r.external.out the file takes the map's name, so a draft cannot be used.
        linked = clib.writes_through_gdal()
        names = {
            key: name if linked else drafts.new_name() for key, name in self.rasters.items()
        }
        with writing.explained({self.rasters[key]: draft for key, draft in names.items()}):
            self._write(work, products, names)
        for key, name in self.rasters.items():
            for draft in () if linked else drafts.raster_drafts(names[key], name):
                self._drafts.add(draft)

    def write_records(self, work: Work, name: str, records: "Records") -> None:
        """Write a table as CSV, and shapes as a vector map."""
        from thalweg.transfer.tables import Table

        if isinstance(records, Table):
            self._tables[name].write(work, records)
            return
        from thalweg.gis.records import VectorWriter

        writer = VectorWriter(work, self._helpers.hire(1)[0], self.vectors[name], self._write)
        self._drafts.add(writer.write(records))
