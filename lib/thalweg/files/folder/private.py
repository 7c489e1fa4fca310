"""Writing what makes a folder a stored result, along with the results or after them."""

import os
from collections.abc import Iterable, Mapping

import numpy as np

from thalweg.files.folder import layout
from thalweg.files.folder.record import Record, Seal
from thalweg.files.geopackage import Systems
from thalweg.files.shrinking import FIRST, GREATEST, MEAN
from thalweg.grid.frame import Frame
from thalweg.index.writing import write_index
from thalweg.jobs.drainage import Drainage
from thalweg.schedule.work import Work
from thalweg.store.checksums import Span
from thalweg.transfer.destination import Drafts, write_text

#: The type of the raster of orders, in which 0 is NULL.
ORDER_TYPE = np.dtype(np.uint8)
_RULES = {"conditioned": MEAN} | dict.fromkeys(
    ("accumulation", "link", "strahler", "sinks"), GREATEST
)


def rule_of(name: str) -> int:
    """How a raster's overviews are made.

    HAND and the ponds are sampled, since then the part of a map that is under water stays true.
    """
    return _RULES.get(name, FIRST)


class PrivateFiles:
    """Drafts of a folder's private files. Any of an earlier run go as these are published."""

    def __init__(self, home: str, drafts: Drafts) -> None:
        #: By name: what messages call it, and where it is written.
        self.paths = {}
        for name in layout.PRIVATE:
            path = os.path.join(home, name)
            self.paths[name] = path, drafts.retire(path)
        #: By path, the spans whose checksums were summed as they were written.
        self._known: dict[str, Iterable[Span]] = {}

    def write_index(self, drainage: Drainage) -> None:
        """Index the flow."""
        label, path = self.paths[layout.FLOW]
        records = write_index(drainage.work, drainage.codes, drainage.areas(), label, path)
        self._known[path] = [records]

    def seal(
        self,
        work: Work,
        title: str,
        place: tuple[Frame, Systems],
        results: Mapping[str, str],
        known: Mapping[str, Iterable[Span]],
    ) -> None:
        """Write the record, once all else is written.

        `results` has their paths by name, and `known` by path the spans that need not be read.
        """
        known = {**known, **self._known}
        private = {name: path for name, (_, path) in self.paths.items() if os.path.exists(path)}
        paths = sorted(
            [*results.values(), *private.values()], key=os.path.getsize, reverse=True
        )
        with work.phase("seal", "Sealing the files..."):
            made = work.map_here(
                lambda path: Seal.of(path, known.get(path, ()), work.stop),
                paths,
                batch=1,
                ahead=len(paths),
            )
            seals = dict(zip(paths, made, strict=True))
        record = Record(
            title,
            *place,
            (work.tiling.height, work.tiling.width),
            {name: seals[path] for name, path in results.items()},
            {name: seals[path] for name, path in private.items()},
        )
        write_text(*self.paths[layout.RECORD], [record.text()])
