"""Locks between processes, on files. The system frees one when its process ends."""

import contextlib
import os
import sys

try:
    import fcntl
except ImportError:
    fcntl = None  # type: ignore[assignment]
if sys.platform == "win32":
    from thalweg.system import windows


def lock(file: int, wait: bool) -> bool | None:
    """Lock a file until it is closed; false if another process has it, None if none can."""
    if sys.platform == "win32":
        return windows.lock(file, wait)
    if fcntl is None:
        return None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        return False
    except OSError:
        return None
    return True


def still_names(path: str, file: int) -> bool:
    """Whether the name by which a file was opened is still its own. On Windows it must be."""
    with contextlib.suppress(FileNotFoundError):
        return os.name == "nt" or os.path.samestat(os.fstat(file), os.stat(path))
    return False


def remove_lock(file: int, path: str) -> None:
    """Close and remove a lock file; while it is still held, if the system allows that.

    Windows does not, but then it also keeps the file for anyone who opens it meanwhile.
    """
    try:
        os.unlink(path)
    except OSError:
        os.close(file)
        with contextlib.suppress(OSError):
            os.unlink(path)
    else:
        os.close(file)
