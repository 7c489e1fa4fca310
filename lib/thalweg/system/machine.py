"""What this machine has, and how to tell it from another."""

import contextlib
import functools
import os
import sys
import zlib


def _read(path: str) -> str:
    with contextlib.suppress(OSError), open(path) as file:
        return file.read(8192)
    return ""


def available_cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _uname(field: str) -> str:
    if hasattr(os, "uname"):
        return getattr(os.uname(), field)
    import platform  # It is slow to import.

    return {"machine": platform.machine, "nodename": platform.node}[field]()


def architecture() -> str:
    """The system and the family of processors."""
    return f"{sys.platform}-{_uname('machine')}"


@functools.cache
def processor_features() -> frozenset[str]:
    """The instruction sets of this processor, as Linux names them; empty if unknown."""
    for line in _read("/proc/cpuinfo").splitlines():
        if line.startswith(("flags", "Features")):
            return frozenset(line.partition(":")[2].split())
    return frozenset()


@functools.cache
def identity() -> str:
    """A tag that only processes share which see each other's locks and process numbers."""
    parts = [_uname("nodename"), _read("/proc/sys/kernel/random/boot_id")]
    with contextlib.suppress(OSError):
        parts.append(os.readlink("/proc/self/ns/pid"))
    return f"{zlib.crc32(' '.join(parts).encode()):08x}"
