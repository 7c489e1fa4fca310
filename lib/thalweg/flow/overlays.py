"""Opening what a user gives to a flow on any grid: files, arrays and rasters.

GDAL is imported only once a file is involved.
"""

from typing import Any

from thalweg.api.overlays import Overlays, Terrain, of_array, single
from thalweg.errors import require
from thalweg.flow.session import SpellingWarner, open_input
from thalweg.flow.site import Openable, Reading, Site, files_of, paths_in
from thalweg.metadata.mappings import spelled_out
from thalweg.transfer.overlays.overlay import Overlay
from thalweg.transfer.source import Source


class FlowOverlays(Overlays):
    """Opens maps on a site; `files` gets those that they are read from."""

    def __init__(self, site: Site, files: list[str]) -> None:
        super().__init__(
            Terrain(site.ground, site.layout, site.has_coordinates), SpellingWarner()
        )
        self._site = site
        self._files = files

    def _under(self, paths: list[str], name: str) -> Terrain:
        """The terrain, as files need it."""
        require(all(paths), f"The name of the file for {name} is empty")
        require(
            self.terrain.has_coordinates,
            f"{paths[0]} cannot be laid on the terrain, which has no coordinates",
        )
        return self.terrain._replace(ground=spelled_out(self.terrain.ground))

    def name_of(self, given: Any) -> str:
        if (paths := paths_in(given)) is None:
            return super().name_of(given)
        from thalweg.files.overlays import name_of

        return name_of(paths[0])

    def one_map(
        self, given: Any, name: str, reading: Reading | None = None
    ) -> Overlay | Source:
        if isinstance(given, Openable):
            return open_input(given, name, reading, self._site, self._files).source
        if (paths := paths_in(given)) is None:
            said = reading or Reading()
            require(said.band is None, f"band is for files, and {name} is none")
            self._files += files_of(given)
            return single(of_array(given, name, self.terrain, [], said.nodata))
        from thalweg.files import inputs, overlays

        ground = self._under(paths, name).ground
        warnings: list[str] = []
        source, files = inputs.open_source(
            paths, "values", reading and reading._asdict(), warnings
        )
        self._files += files
        self.listener.warn_of(warnings)
        return overlays.one_map(source, ground)

    def parts(self, given: Any, name: str, warnings: list[str]) -> list[Overlay]:
        require(
            not isinstance(given, Openable), f"{name} takes files and arrays, but no Raster"
        )
        if (paths := paths_in(given)) is None:
            self._files += files_of(given)
            return super().parts(given, name, warnings)
        from thalweg.files.stacks import open_stack

        return open_stack(paths[0], self._under(paths, name), self._files, warnings)
