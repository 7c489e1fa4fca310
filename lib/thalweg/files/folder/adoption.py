"""Making a stored result of a folder that has only its results, as release 309b290 left them.

Its files are read once, to see that they are of one run and to make their overviews. None of
them is changed.
"""

import contextlib
import functools
import html
import os
import re
import shutil
import sqlite3
from collections.abc import Iterator

import numpy as np
import rasterio

from thalweg.accumulate.rain import Rain
from thalweg.errors import ThalwegError, require
from thalweg.files import writing
from thalweg.files.folder import agreement, layout, styles
from thalweg.files.folder.maps import Maps, as_floats, read_cells
from thalweg.files.folder.private import ORDER_TYPE, PrivateFiles, rule_of
from thalweg.files.pyramids import Pyramid, factors_of
from thalweg.files.rasters import BareModel
from thalweg.files.sql import open_to_read
from thalweg.files.systems import systems_of
from thalweg.files.tiff import BLOCK, PLAIN, Coding
from thalweg.grid.formats import FORMAT_TAG, FORMATS
from thalweg.grid.geometry import AREA_UNITS, measure
from thalweg.grid.tiling import Tiling
from thalweg.jobs.common import flow_units
from thalweg.jobs.job import Job
from thalweg.jobs.start import Resources, start
from thalweg.native.types import Array
from thalweg.schedule.progress import Listener
from thalweg.schedule.work import Work
from thalweg.store.layer import Values
from thalweg.store.recut import Cuts
from thalweg.transfer.destination import Drafts, make_folder
from thalweg.transfer.product import Products
from thalweg.transfer.style import Style

_LONGEST_REPORT = 20_000_000
#: What a thread holds while it compares the blocks.
_BYTES_PER_THREAD = 16_000_000


def _has_drafts(folder: str) -> bool:
    """Whether a run has begun to write its rasters there."""
    starts = tuple(f".{name}." for name in (*layout.ROUTED, *layout.HEIGHTS))
    return any(name.startswith(starts) and ".part." in name for name in os.listdir(folder))


def _rasters_in(folder: str) -> list[str]:
    """The names of a run's rasters; refuse a folder that lacks any."""

    def has(name: str) -> bool:
        return os.path.isfile(os.path.join(folder, name))

    names = list(layout.ROUTED)
    for group in (layout.HEIGHTS, layout.PONDED):
        names += group if any(has(f"{name}.tif") for name in group) else ()
    wanted = [*(f"{name}.tif" for name in names), layout.NETWORK]
    missing = [name for name in wanted if not has(name)]
    if missing == wanted and _has_drafts(folder):
        raise ThalwegError(f"{folder} is not finished: its run is under way, or was killed")
    require(missing != wanted, f"{folder} is no folder that thalweg run wrote")
    require(not missing, f"{folder} is incomplete: it has no {', '.join(missing)}")
    return names


def _report_of(folder: str) -> str:
    """Its text, or none."""
    with contextlib.suppress(OSError), open(os.path.join(folder, layout.REPORT), "rb") as file:
        return file.read(_LONGEST_REPORT).decode(errors="replace")
    return ""


def _mixed(folder: str, name: str) -> ThalwegError:
    return ThalwegError(
        f"{os.path.join(folder, name)} does not fit the other files: one of them was changed, "
        "or is from another run"
    )


def _link_orders(folder: str) -> Array:
    """Strahler's order by each link's number, after a 0."""
    path = os.path.join(folder, layout.NETWORK)
    try:
        with open_to_read(path) as database:
            count, last = database.execute(
                "SELECT count(*), max(stream) FROM streams"
            ).fetchone()
            rows = database.execute("SELECT strahler FROM streams ORDER BY fid")
            orders = np.fromiter((order for (order,) in rows), ORDER_TYPE)
    except (sqlite3.Error, TypeError, ValueError, OverflowError) as error:
        raise ThalwegError(f"Cannot read the streams of {path}: {error}") from None
    if count != (last or 0):
        raise _mixed(folder, layout.NETWORK)
    return np.insert(orders, 0, 0)


class _Adoption:
    """The rasters of a folder, which lie on one grid."""

    def __init__(self, folder: str, maps: Maps, names: list[str], report: str) -> None:
        self._folder = folder
        self._maps = maps
        self._names = names
        self.grid = maps.grid
        self._storages = {}
        for name in names:
            with maps.dataset(name) as dataset:
                place = dataset.shape, dataset.transform, dataset.count
                if place != (self.grid.shape, self.grid.transform, 1):
                    raise _mixed(folder, f"{name}.tif")
                self._storages[name] = writing.Storage(
                    np.dtype(dataset.dtypes[0]), dataset.nodata
                )
        with maps.dataset("direction") as dataset:
            self.format = dataset.tags().get(FORMAT_TAG)
        if self.format not in FORMATS:
            raise _mixed(folder, "direction.tif")
        with maps.dataset("accumulation") as dataset:
            self._units = dataset.units[0]
        is_plain = bool(report) and not re.search("<td>--(burn|walls)<", report)
        self._rules = agreement.Rules.of(self.format, is_plain)
        self._cuts = Cuts.of(Tiling(*self.grid.shape, BLOCK, BLOCK))

    def _rain(self, work: Work) -> Rain | None:
        """What each cell added, unless that was a weight."""
        geometry = self.grid.frame().geometry
        known = (name for name in ("cells", *AREA_UNITS) if flow_units(name) == self._units)
        return next((Rain.of(work.tiling, geometry, name, None) for name in known), None)

    def _take_block(
        self, pyramids: dict[str, Pyramid], rain: Rain | None, number: int
    ) -> float:
        """Check and shrink a block of each raster, and return its greatest link."""
        window = self._cuts.window(number)
        lying = self.grid.layout
        block = {}
        for name in self._names:
            with self._maps.dataset(name) as dataset:
                cells = read_cells(dataset, rasterio.windows.Window.from_slices(*window))
            pyramids[name].add_block(number, cells)
            block[name] = as_floats(lying.to_grid(cells), self._storages[name].nodata)
        rows = lying.mirrored(*window)[0]
        own = None
        if rain is not None:
            own = rain.factors(measure(rain.geometry, rows.start, rows.stop - rows.start))
        if odd := agreement.odd_one(block, self._rules, own):
            raise _mixed(self._folder, f"{odd}.tif")
        return float(np.nan_to_num(block["link"]).max())

    def check_and_shrink(
        self, work: Work, private: PrivateFiles, links: int
    ) -> dict[str, Array]:
        """Write all overviews, and return a sample of each raster."""
        pyramids = {}
        for name, storage in self._storages.items():
            coding = Coding(PLAIN, False, False, storage.dtype.kind == "f")
            pyramids[name] = Pyramid(
                work, self.grid.shape, storage.dtype, coding, rule_of(name)
            )
        take = functools.partial(self._take_block, pyramids, self._rain(work))
        loan = min(_BYTES_PER_THREAD * work.threads, work.share(0.5))
        with work.phase("read", "Checking the files..."), work.store.lend(loan), work.halting():
            if max(work.map_here(take, range(len(self._cuts)))) != links:
                raise _mixed(self._folder, layout.NETWORK)
        with work.phase("write", "Writing overviews..."):
            for name, pyramid in pyramids.items():
                label, path = private.paths[layout.OVERVIEWS[name]]
                profile = writing.profile(self.grid, self._storages[name])
                writing.create(label, path, profile, Style(name, "", "wetness"), "")
                pyramid.write(label, path, alone=True)
        return {name: pyramid.sample for name, pyramid in pyramids.items()}

    def write_orders(self, work: Work, private: PrivateFiles, orders: Array) -> None:
        """Paint each link with its order."""
        links = self._maps.values("link", work.tiling)
        products = Products(frozenset(["strahler"]), {"strahler": Style("Order", "", "order")})
        products.add("strahler", ORDER_TYPE, functools.partial(_orders_in, links, orders))
        paths = {"strahler": private.paths[layout.ORDERS]}
        shrunk = {"strahler": rule_of("strahler")}
        writing.write_rasters(work, products, BareModel(self.grid), paths, False, shrunk)


def _orders_in(links: Values, orders: Array, tile: int) -> Array:
    return orders[np.nan_to_num(links(tile)).clip(0).astype(np.int64)].astype(np.int32)


@contextlib.contextmanager
def _private_files(folder: str) -> Iterator[tuple[str, PrivateFiles]]:
    """A home and drafts in it, which are published at the end."""
    own, cached = layout.homes_of(folder)
    home = own if os.access(own if os.path.isdir(own) else folder, os.W_OK) else cached
    with contextlib.ExitStack() as stack:
        make_folder(home, stack)
        drafts = stack.enter_context(Drafts())
        yield home, PrivateFiles(home, drafts)
        drafts.publish()


def _copy_new(source: str, target: str) -> None:
    """Copy a file whole or not at all. A link would change with QGIS's own pyramids."""
    with contextlib.suppress(ThalwegError), Drafts(overwrite=False) as drafts:
        if not os.path.lexists(target):
            shutil.copyfile(source, drafts.file(target, target))
            drafts.publish()


def _add_sidecars(folder: str, home: str, maps: Maps, styled: dict[str, str]) -> None:
    """Let QGIS have the styles and overviews too, where the folder has none and takes them."""
    for name, style in styled.items():
        path = os.path.join(folder, name)
        with contextlib.suppress(OSError), open(f"{path}.qml", "x", encoding="utf-8") as file:
            file.write(style)
        with contextlib.suppress(OSError), maps.dataset(name) as dataset:
            if factors_of(dataset.shape) and not dataset.overviews(1):
                _copy_new(os.path.join(home, layout.OVERVIEWS[name]), f"{path}.tif.ovr")


def adopt(folder: str, resources: Resources, listener: Listener) -> None:
    """Write a folder's private files; refuse one whose files do not belong together."""
    names = _rasters_in(folder)
    report = _report_of(folder)
    named = re.search("<h1>Drainage of (.*?)</h1>", report)
    title = html.unescape(named[1]) if named else os.path.basename(os.path.abspath(folder))
    results = {
        name: os.path.join(folder, name)
        for name in (*map("{}.tif".format, names), layout.NETWORK)
    }
    with contextlib.closing(Maps(folder, "", ())) as maps:
        adoption = _Adoption(folder, maps, names, report)
        orders = _link_orders(folder)
        frame = adoption.grid.frame()
        with (
            _private_files(folder) as (home, private),
            start(Job(), frame, resources, listener) as work,
        ):
            listener.note(f"Indexing {folder} once, in {home}")
            samples = adoption.check_and_shrink(work, private, len(orders) - 1)
            adoption.write_orders(work, private, orders)
            private.write_index(maps.drainage(work, frame))
            private.seal(work, title, (frame, systems_of(adoption.grid.crs)), results, {})
        styled = {
            n: styles.of_raster(n, cells, adoption.format) for n, cells in samples.items()
        }
        if home == layout.homes_of(folder)[0]:
            _add_sidecars(folder, home, maps, styled)
