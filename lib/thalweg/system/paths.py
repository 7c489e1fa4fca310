"""The names of files: telling them apart, spelling them, and changing them."""

import contextlib
import errno
import os
import sys
import time

if sys.platform == "win32":
    from thalweg.system import windows

#: The seconds between tries at a file that is held for a moment, as by a virus scanner.
_PAUSES = 0.01, 0.03, 0.1, 0.3, 1, 2
#: Why a file that `is_held` cannot be replaced.
HELD = "another program has it open; close it there"
#: The encoding in which the C library takes the names of files.
NARROW = "mbcs" if os.name == "nt" else sys.getfilesystemencoding()


def identity(path: str) -> object:
    """What is the same for all names of one file, even on a disk that numbers none; or None."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino or os.path.normcase(os.path.realpath(path))


def narrow_name(path: str) -> str:
    """A name of a file that exists, which the encoding `NARROW` can spell."""
    if sys.platform == "win32":
        for name in (path, windows.short_name(path)):
            with contextlib.suppress(UnicodeEncodeError):
                name.encode(NARROW)
                return name
        raise OSError(errno.EILSEQ, "its path has letters that Windows' code page lacks")
    return path


def is_held(path: str) -> bool:
    """Whether a program keeps a file from being replaced, which only Windows lets it do."""
    if sys.platform == "win32":
        for pause in _PAUSES[:-1]:
            if not windows.is_held(path):
                return False
            time.sleep(pause)
        return True
    return False


def rename(old: str, new: str) -> None:
    """Rename a file, in place of any other. On Windows, wait a while if either is held."""
    if sys.platform == "win32":
        for pause in _PAUSES:
            try:
                return os.replace(old, new)
            except PermissionError as error:
                if error.winerror not in (windows.DENIED, windows.IN_USE):
                    raise
            time.sleep(pause)
        if windows.is_held(old) or windows.is_held(new):
            raise PermissionError(errno.EACCES, HELD, old)
    return os.replace(old, new)
