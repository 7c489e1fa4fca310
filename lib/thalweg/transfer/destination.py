"""Where products go, and publishing them so that all appear or none.

Every output is written under a temporary name. Only when all are complete are the names
exchanged, so whatever was to be overwritten survives any failure.
"""

import contextlib
import os
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple, Protocol

from thalweg.errors import ThalwegError, require
from thalweg.schedule.work import Work
from thalweg.system import files, paths, signals
from thalweg.transfer.claims import Claim, clear_abandoned
from thalweg.transfer.product import Products

if TYPE_CHECKING:
    from thalweg.transfer.shapes import Records


class Destination(Protocol):
    """GRASS or arrays."""

    def write_rasters(self, work: Work, products: Products) -> None:
        """Render every tile once, and write all wanted rasters."""

    def write_records(self, work: Work, name: str, records: "Records") -> None:
        """Write a table or shapes."""


def deliver(work: Work, products: Products, destination: Destination) -> None:
    """Write all that is wanted."""
    if products.dtypes:
        destination.write_rasters(work, products)
    for name, records in products.records.items():
        destination.write_records(work, name, records)


def _remove_path(path: str) -> None:
    if os.path.isdir(path) and not os.path.islink(path):
        import shutil

        shutil.rmtree(path)
    else:
        files.remove(path)


class Draft(NamedTuple):
    """A file or folder, or with other functions anything that has a name."""

    #: What messages call it.
    label: str
    draft: str
    final: str
    exists: Callable[[str], bool] = os.path.lexists
    rename: Callable[[str, str], None] = os.rename
    remove: Callable[[str], None] = _remove_path
    #: Whether it must have been written. If not, publishing may only remove `final`.
    needed: bool = False

    @property
    def aside(self) -> str:
        """The name of the old one, while the new one may still be taken back."""
        return f"{self.draft}_old"

    def discard(self, name: str) -> None:
        """Remove what has a name, if anything does and it can be removed."""
        with contextlib.suppress(OSError, ThalwegError):
            if self.exists(name):
                self.remove(name)


class Drafts:
    """The unfinished outputs of a run, as a context manager that leaves none behind."""

    def __init__(self, overwrite: bool = True) -> None:
        self.overwrite = overwrite
        self._drafts: list[Draft] = []
        #: What messages call each file, by its final name.
        self._files: dict[str, str] = {}
        self._folders: set[str] = set()
        self._claims: list[Claim] = []

    def add(self, draft: Draft) -> None:
        """Publish this too."""
        self._drafts.append(draft)

    def _claim(self, label: str, final: str) -> str:
        """Keep other runs off a file, and return the name of its draft."""
        folder = os.path.dirname(final)
        require(os.path.isdir(folder), f"Cannot write {label}: there is no folder {folder}")
        other = self._files.setdefault(os.path.normcase(final), label)
        require(other == label, f"{other} and {label} are the same file")
        is_held = self.overwrite and paths.is_held(final)
        require(not is_held, f"Cannot write {label}: {paths.HELD}")
        if folder not in self._folders:
            self._folders.add(folder)
            clear_abandoned(folder)
        with signals.held():  # A claim that is not listed would leave its lock behind.
            self._claims.append(Claim(label, final, len(self._files)))
        return self._claims[-1].draft

    def file(self, label: str, path: str) -> str:
        """Check that a file can be written, and return the path at which to do so."""
        require(not os.path.isdir(path), f"Cannot write {label}: it is a folder")
        if os.path.exists(path) and not os.path.isfile(path):
            return path  # A pipe or a device is written directly.
        final = os.path.realpath(path)
        draft = self._claim(label, final)
        self.add(Draft(label, draft, final, rename=_rename_file, needed=True))
        return draft

    def retire(self, path: str) -> str:
        """Remove a file when the others are published; its draft, if written, replaces it."""
        final = os.path.join(os.path.realpath(os.path.dirname(path)), os.path.basename(path))
        draft = self._claim(path, final)
        self.add(Draft(path, draft, final, rename=_rename_file))
        return draft

    def publish(self) -> None:
        """Give each draft its name, or leave everything as it was."""
        for one in (one for one in self._drafts if one.needed):
            require(one.exists(one.draft), f"Cannot write {one.label}: its draft has vanished")
            require(
                self.overwrite or not one.exists(one.final),
                f"Cannot write {one.label}: another program has made it meanwhile",
            )
        with contextlib.ExitStack() as undo:
            for one in self._drafts:
                for old, new in ((one.final, one.aside), (one.draft, one.final)):
                    if one.exists(old):
                        try:
                            one.rename(old, new)
                        except (OSError, ThalwegError) as error:
                            cause = getattr(error, "strerror", None) or error
                            raise ThalwegError(f"Cannot write {one.label}: {cause}") from None
                        undo.callback(one.rename, new, old)
            undo.pop_all()
        for one in self._drafts:
            one.discard(one.aside)

    def __enter__(self) -> "Drafts":
        return self

    def __exit__(self, *exception: object) -> None:
        for one in self._drafts:
            one.discard(one.draft)
        while self._claims:
            self._claims.pop().release()


def make_folder(path: str, stack: contextlib.ExitStack) -> None:
    """Make a folder and its parents, to be removed again if they stay empty."""
    if os.path.isdir(path := os.path.abspath(path)):
        return
    make_folder(os.path.dirname(path), stack)
    try:
        os.mkdir(path)
    except OSError as error:
        if os.path.isdir(path):  # Another run has just made it.
            return
        raise ThalwegError(f"Cannot make the folder {path}: {error.strerror}") from None

    @stack.callback
    def remove() -> None:
        with contextlib.suppress(OSError):
            os.rmdir(path)


def _rename_file(old: str, new: str) -> None:
    require(not os.path.isdir(old), "it is a folder")
    paths.rename(old, new)


def write_text(label: str, path: str, pieces: Iterable[str | memoryview]) -> None:
    """Write a text file in UTF-8, which errors call `label`. A piece may be encoded already."""
    try:
        with open(path, "wb") as file:
            for piece in pieces:
                file.write(
                    piece.encode(errors="surrogateescape") if isinstance(piece, str) else piece
                )
    except OSError as error:
        raise ThalwegError(f"Cannot write {label}: {error.strerror}") from None


def why_unwritable(path: str) -> str | None:
    """Why the system lets a file grow no more, if it does not; SQLite and HDF5 do not say.

    They have given back what they could not finish, so this asks for more than they hold back.
    """
    if not os.path.isdir(os.path.dirname(path)):
        return None
    try:
        with open(path, "ab") as file:
            file.write(bytes(8_000_000))
    except OSError as error:
        return error.strerror
    return None
