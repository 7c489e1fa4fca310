"""Forking, sharing memory and signalling. All but `is_alive` need POSIX."""

import contextlib
import mmap
import os
import signal
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import NoReturn


def fork(child: Callable[[int, int], NoReturn]) -> tuple[int, int, int]:
    """Run ``child(incoming, outgoing)`` in a new process, which only its parent can stop.

    Returns its number, and this end's incoming and outgoing pipes.
    """
    down = os.pipe()
    up = os.pipe()
    pid = os.fork()
    if pid == 0:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        for number in (signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)
        os.close(down[1])
        os.close(up[0])
        child(down[0], up[1])
    os.close(down[0])
    os.close(up[1])
    return pid, up[0], down[1]


def kill(pid: int, wait: bool = False) -> None:
    """End a child process."""
    os.kill(pid, signal.SIGKILL)
    if wait:
        os.waitpid(pid, 0)


def is_alive(pid: int) -> bool:
    """Whether a process of this machine exists; true where that cannot be asked."""
    if sys.platform == "win32":
        from thalweg.system import windows

        return windows.is_alive(pid)
    if not hasattr(os, "kill"):
        return True
    try:
        os.kill(pid, 0)
    except (ProcessLookupError, OverflowError):
        return False
    except PermissionError:
        pass
    return True


def run(
    command: Sequence[str], env: Mapping[str, str], started: Callable[[int], None]
) -> tuple[int, bytes, bytes]:
    """A command's status, output and errors; an interruption ends all that it began."""
    import subprocess  # It is slow to import.

    pipe = subprocess.PIPE
    with subprocess.Popen(command, env=env, stdout=pipe, stderr=pipe, process_group=0) as child:
        try:
            started(child.pid)
            output, errors = child.communicate()
        except BaseException:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
            raise
    return child.returncode, output, errors


def shared_file() -> int:
    """A file in memory that forked processes share, or -1 if there can be none."""
    return os.memfd_create("thalweg") if hasattr(os, "memfd_create") else -1


def map_shared(file: int, size: int, populate: bool) -> mmap.mmap:
    """Map a `shared_file`; to `populate` it at once is quicker than page by page."""
    return mmap.mmap(file, size, mmap.MAP_SHARED | populate * getattr(mmap, "MAP_POPULATE", 0))
