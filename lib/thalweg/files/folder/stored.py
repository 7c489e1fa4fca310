"""Opening a folder of results, and refusing one that is not as it was written."""

import contextlib
import functools
import json
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

from thalweg.errors import ThalwegError, require
from thalweg.files.folder import layout
from thalweg.files.folder.record import FORMAT, Record, Seal
from thalweg.grid.tiling import Tiling
from thalweg.index.file import open_index
from thalweg.jobs.indexed import Indexed, OtherMaps
from thalweg.jobs.start import Resources
from thalweg.schedule.progress import Listener
from thalweg.schedule.work import Work
from thalweg.store.layer import Values

if TYPE_CHECKING:
    from thalweg.files.folder.maps import Maps

_ANEW = "remove {} to have the folder checked and indexed anew"


def _noted_times(folder: str) -> dict[str, set[int]]:
    """For each checksum, as text, the later times at which a file was found to have it."""
    times: dict[str, set[int]] = {}
    for home in layout.homes_of(folder):
        with (
            contextlib.suppress(OSError, ValueError, TypeError, AttributeError),
            open(os.path.join(home, layout.TIMES), encoding="utf-8") as file,
        ):
            for checksum, time in json.load(file).items():
                times.setdefault(checksum, set()).add(time)
    return times


def _note_times(folder: str, times: dict[str, int]) -> None:
    """Spare the next opening the reading, if there is a place to say so."""
    for home in layout.homes_of(folder):
        with contextlib.suppress(OSError):
            os.makedirs(home, exist_ok=True)
            with open(os.path.join(home, layout.TIMES), "w", encoding="utf-8") as file:
                json.dump(times, file)
            return


class Folder:
    """A folder whose files are those that its record was written for."""

    def __init__(self, path: str, home: str, record: Record, listener: Listener) -> None:
        self.path = path
        #: The folder of its private files.
        self.home = home
        self.record = record
        self._advice = f". Restore it, or repeat thalweg run; or {_ANEW.format(home)}"
        self._seals = {os.path.join(path, name): one for name, one in record.results.items()}
        self._seals |= {os.path.join(home, name): one for name, one in record.private.items()}
        self._times = self._verified(listener)

    @property
    def files(self) -> list[str]:
        """The paths of all that it rests on."""
        return [*self._seals, os.path.join(self.home, layout.RECORD)]

    def _time_of(self, path: str) -> int:
        """When a file was changed last; refuse one that is missing or of another length."""
        try:
            status = os.stat(path)
        except OSError as error:
            raise ThalwegError(f"Cannot read {path}: {error.strerror}{self._advice}") from None
        self._require_same(path, status.st_size == self._seals[path].size)
        return status.st_mtime_ns

    def _require_same(self, path: str, is_same: bool) -> None:
        require(is_same, f"{path} was changed, or is from another run{self._advice}")

    def _compare(self, path: str) -> None:
        """Read a file, and refuse it if its checksum is not that of its seal."""
        self._require_same(path, Seal.of(path).checksum == self._seals[path].checksum)

    def _verified(self, listener: Listener) -> dict[str, int]:
        """Each file's time, at which it had the right checksum."""
        times = {path: self._time_of(path) for path in self._seals}
        moved = {path: seal for path, seal in self._seals.items() if seal.time != times[path]}
        noted = _noted_times(self.path) if moved else {}
        unknown = [
            path
            for path, seal in moved.items()
            if times[path] not in noted.get(str(seal.checksum), ())
        ]
        if unknown:
            listener.note(
                f"Checking the files of {self.path} once, as their times have changed"
            )
            for path in unknown:
                self._compare(path)
            _note_times(
                self.path, {str(seal.checksum): times[path] for path, seal in moved.items()}
            )
        return times

    def check(self) -> None:
        """Refuse to go on if any file has changed since the folder was opened."""
        for path, time in self._times.items():
            if (now := self._time_of(path)) != time:
                self._compare(path)
                self._times[path] = now

    @property
    def is_current(self) -> bool:
        """Whether its private files are such as this release writes."""
        tiling = Tiling.of(*self.record.frame.shape)
        return (self.record.format, self.record.tile) == (FORMAT, (tiling.height, tiling.width))

    def has(self, raster: str) -> bool:
        """Whether the run wrote a raster of some name."""
        return f"{raster}.tif" in self.record.results

    @functools.cached_property
    def maps(self) -> "Maps":
        """Its rasters. GDAL is imported only now."""
        from thalweg.files.folder.maps import Maps

        return Maps(self.path, self.home, self.record.private)

    def close(self) -> None:
        """Close the rasters that are open. They open again if they are read."""
        if "maps" in vars(self):
            self.maps.close()

    @contextlib.contextmanager
    def indexed(self, work: Work) -> Iterator[Indexed]:
        """The terrain, for one question."""

        def values(name: str) -> Values:
            return self.maps.values(name, work.tiling)

        others = OtherMaps(
            heights=lambda: values("conditioned") if self.has("conditioned") else None,
            network=lambda: values("link"),
            flows=lambda: values("accumulation"),
            drainage=lambda: self.maps.drainage(work, self.record.frame),
        )
        self.check()
        with open_index(work, os.path.join(self.home, layout.FLOW), self._advice) as index:
            yield Indexed(work, self.record.frame, index, others)
        self.check()


def _recorded(path: str, listener: Listener) -> Folder | None:
    """A folder by its own record; or, unless that is current, by one in the user's cache."""
    folders = []
    for home in layout.homes_of(path):
        if os.path.exists(name := os.path.join(home, layout.RECORD)):
            record = Record.read(name)
            require(record, f"{name} is damaged; {_ANEW.format(home)}")
            assert record is not None
            folders.append(Folder(path, home, record, listener))
            if folders[-1].is_current:
                break
    return folders[-1] if folders else None


def open_folder(path: str, resources: Resources, listener: Listener) -> Folder:
    """The folder of any release. What it lacks is made first, with some `resources`."""
    require(os.path.exists(path), f"There is no folder {path}")
    require(os.path.isdir(path), f"{path} is a file; give the folder that thalweg run wrote")
    folder = _recorded(path, listener)
    if folder is None or not folder.is_current:
        from thalweg.files.folder.adoption import adopt

        adopt(path, resources, listener)
        folder = _recorded(path, listener)
    assert folder is not None
    return folder
