"""Where products go, and publishing them so that all appear or none.

Every output is written under a temporary name. Only when all are complete are the names
exchanged, so whatever was to be overwritten survives any failure.
"""

import contextlib
import os
import shutil
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

from thalweg.errors import ThalwegError, require
from thalweg.schedule.work import Work
from thalweg.transfer.product import Products, Records


class Destination(Protocol):
    """GRASS, arrays or files."""

    def write_rasters(self, work: Work, products: Products) -> None:
        """Render every tile once, and write all wanted rasters."""

    def write_records(self, work: Work, name: str, records: Records) -> None:
        """Write a table or shapes."""


def deliver(work: Work, products: Products, destination: Destination) -> None:
    """Write all that is wanted."""
    if products.dtypes:
        destination.write_rasters(work, products)
    for name, records in products.records.items():
        destination.write_records(work, name, records)


def _remove_path(path: str) -> None:
    if os.path.isdir(path) and not os.path.islink(path):
        shutil.rmtree(path)
    else:
        os.unlink(path)


@dataclass(frozen=True)
class Draft:
    """A file or folder, or with other functions anything that has a name.

    If nothing has the name `draft`, publishing only removes what has the name `final`.
    """

    #: What messages call it.
    label: str
    draft: str
    final: str
    exists: Callable[[str], bool] = os.path.lexists
    rename: Callable[[str, str], None] = os.rename
    remove: Callable[[str], None] = _remove_path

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

    def __init__(self) -> None:
        self._drafts: list[Draft] = []
        self._files: dict[str, str] = {}

    def add(self, draft: Draft) -> None:
        """Publish this too."""
        self._drafts.append(draft)

    def file(self, label: str, path: str) -> str:
        """Check that a file can be written, and return the path at which to do so."""
        require(not os.path.isdir(path), f"Cannot write {label}: it is a folder")
        if os.path.exists(path) and not os.path.isfile(path):
            return path  # A pipe or a device is written directly.
        final = os.path.realpath(path)
        folder, name = os.path.split(final)
        require(os.path.isdir(folder), f"Cannot write {label}: there is no folder {folder}")
        other = self._files.setdefault(os.path.normcase(final), label)
        require(other == label, f"{other} and {label} are the same file")
        stem, suffix = os.path.splitext(name)
        draft = os.path.join(
            folder, f".{stem[:60]}.{os.getpid()}-{len(self._files)}.part{suffix}"
        )
        write_text(label, draft, ())
        os.unlink(draft)
        self.add(Draft(label, draft, final, rename=_rename_file))
        return draft

    def publish(self) -> None:
        """Give each draft its name, or leave everything as it was."""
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


def _rename_file(old: str, new: str) -> None:
    require(not os.path.isdir(old), "it is a folder")
    os.rename(old, new)


def write_text(label: str, path: str, pieces: Iterable[str]) -> None:
    """Write a text file, which errors call `label`."""
    try:
        with open(path, "w", encoding="utf-8", errors="surrogateescape", newline="") as file:
            file.writelines(pieces)
    except OSError as error:
        raise ThalwegError(f"Cannot write {label}: {error.strerror}") from None
