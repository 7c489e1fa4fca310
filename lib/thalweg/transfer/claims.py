"""Claiming the name of an output file, and clearing the drafts of runs that were killed.

While a run writes NAME.EXT, it holds a lock on `.NAME.part.EXT.lock`, and its draft is
`.NAME.PID-N.part.EXT`. The system frees a lock when its process ends, however it ends.
"""

import contextlib
import os
import re
import time
import zlib

from thalweg.errors import ThalwegError
from thalweg.system import files, locks, machine, processes

_DRAFT = re.compile(r"\.(?P<stem>.*)\.(?P<pid>\d+)-\d+\.part(?P<rest>.*)", re.DOTALL)
_LOCK = re.compile(r"\.(?P<stem>.*)\.part(?P<ending>\.[^.]*|)\.lock", re.DOTALL)
#: Another machine's lock may look free from here. After so many seconds it is believed.
_STALE = 7 * 86400
_LONGEST_STEM = 60


def _stem_and_ending(name: str) -> tuple[str, str]:
    """A long stem is shortened, so that the draft's name is not too long."""
    stem, ending = os.path.splitext(name)
    if len(stem) > _LONGEST_STEM:
        stem = f"{stem[:40]}{zlib.crc32(os.fsencode(stem)):08x}"
    return stem, ending


def _open_locked(path: str) -> tuple[int, bool | None]:
    """A lock file, made if need be, and what `locks.lock` said of it."""
    while True:
        file = os.open(path, os.O_RDWR | os.O_CREAT | files.BINARY, 0o666)
        locked = locks.lock(file, wait=False)
        if not locked or locks.still_names(path, file):
            return file, locked
        os.close(file)  # Its last holder removed it meanwhile.


def _remove_drafts(folder: str, stem: str, ending: str) -> None:
    """Remove the drafts of one output, with their journals."""
    for name in os.listdir(folder):
        draft = _DRAFT.fullmatch(name)
        if draft and draft["stem"] == stem and draft["rest"].startswith(ending):
            with contextlib.suppress(OSError):
                os.unlink(os.path.join(folder, name))


def _clear_if_free(folder: str, name: str, stem: str, ending: str) -> None:
    path = os.path.join(folder, name)
    with contextlib.suppress(OSError), open(path, "rb+") as lock:
        is_local = lock.read() == machine.identity().encode()
        is_stale = time.time() - os.fstat(lock.fileno()).st_mtime > _STALE
        is_free = (is_local or is_stale) and locks.lock(lock.fileno(), wait=False)
        if is_free and locks.still_names(path, lock.fileno()):
            _remove_drafts(folder, stem, ending)
            file = os.dup(lock.fileno())
            lock.close()
            locks.remove_lock(file, path)


def clear_abandoned(folder: str) -> None:
    """Remove what killed runs have left in a folder. No living run loses a file."""
    try:
        names = [name for name in os.listdir(folder) if ".part" in name]
    except OSError:
        return
    found = [lock for name in names if (lock := _LOCK.fullmatch(name))]
    for lock in found:
        _clear_if_free(folder, lock[0], lock["stem"], lock["ending"])
    # Release 309b290 took no locks, so only the process in a draft's name can tell.
    claimed = {lock["stem"] for lock in found}
    for draft in filter(None, map(_DRAFT.fullmatch, names)):
        if draft["stem"] not in claimed and not processes.is_alive(int(draft["pid"])):
            with contextlib.suppress(OSError):
                os.unlink(os.path.join(folder, draft[0]))


class Claim:
    """The sole right to write the file `final`, until it is released."""

    def __init__(self, label: str, final: str, number: int) -> None:
        folder, name = os.path.split(final)
        stem, ending = _stem_and_ending(name)
        #: Where to write the file meanwhile.
        self.draft = os.path.join(folder, f".{stem}.{os.getpid()}-{number}.part{ending}")
        self._path = os.path.join(folder, f".{stem}.part{ending}.lock")
        try:
            self._file, locked = _open_locked(self._path)
        except OSError as error:
            raise ThalwegError(f"Cannot write {label}: {error.strerror}") from None
        if locked is False:
            os.close(self._file)
            raise ThalwegError(f"Cannot write {label}: another run is writing it")
        with contextlib.suppress(OSError):
            if os.fstat(self._file).st_size and locked:  # Its last holder was killed.
                _remove_drafts(folder, stem, ending)
            os.write(self._file, machine.identity().encode())

    def release(self) -> None:
        """Let another run write the file."""
        locks.remove_lock(self._file, self._path)
