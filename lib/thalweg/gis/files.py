"""Text outputs that replace a file only once they are complete."""

import contextlib
import os

from thalweg.errors import ThalwegError


class DraftFile:
    """A file to be written at `path`; making one checks that it can be."""

    def __init__(self, path: str, option: str) -> None:
        self.path = path
        self._option = option
        # A pipe or a device is written directly.
        self._direct = os.path.exists(path) and not os.path.isfile(path)
        self._target = path if self._direct else os.path.realpath(path)
        self._draft = path if self._direct else f"{self._target}.{os.getpid()}.part"
        folder = os.path.dirname(self._target)
        if os.path.isdir(path):
            raise self._error("it is a folder")
        if not (self._direct or os.path.isdir(folder)):
            raise self._error(f"there is no folder {folder}")
        if not self._direct:
            self.append("")
            self.discard()

    def _error(self, reason: str | None) -> ThalwegError:
        return ThalwegError(f"Cannot write {self._option}={self.path}: {reason}")

    def append(self, text: str) -> None:
        """Add to the draft."""
        try:
            with open(self._draft, "a", encoding="utf-8", newline="") as file:
                file.write(text)
        except OSError as error:
            raise self._error(error.strerror) from None

    def publish(self) -> None:
        """Put the draft in place."""
        if not self._direct:
            os.replace(self._draft, self._target)

    def discard(self) -> None:
        """Remove the draft, if there is one."""
        if not self._direct:
            with contextlib.suppress(FileNotFoundError):
                os.unlink(self._draft)
