"""What this machine has, and how to tell it from another."""

import contextlib
import functools
import os
import re
import sys
import zlib

_X86 = "x86_64", "amd64"


def _read(path: str) -> str:
    with contextlib.suppress(OSError), open(path) as file:
        return file.read(8192)
    return ""


def available_cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def cache_folder() -> str:
    """Where this user's Thalweg keeps what it can make again."""
    return os.path.join(
        os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "thalweg"
    )


def _uname(field: str) -> str:
    if hasattr(os, "uname"):
        return getattr(os.uname(), field)
    import platform  # It is slow to import.

    return {"machine": platform.machine, "nodename": platform.node}[field]()


def architecture() -> str:
    """The system and the family of processors."""
    return f"{sys.platform}-{_uname('machine')}"


def all_targets() -> tuple[str, ...]:
    """LLVM's names for the kinds of processor in this family, from fastest to most basic."""
    return ("x86-64-v3", "x86-64") if _uname("machine").lower() in _X86 else ("generic",)


@functools.cache
def targets() -> tuple[str, ...]:
    """Those of `all_targets` whose code this processor runs."""
    if flags := re.search(r"^flags\s*:(.*)", _read("/proc/cpuinfo"), re.MULTILINE):
        needed = {"avx2", "bmi1", "bmi2", "f16c", "fma", "abm", "movbe"}
        recent = needed <= set(flags[1].split())
    else:
        umath = sys.modules.get("numpy._core._multiarray_umath")
        recent = getattr(umath, "__cpu_features__", {}).get("X86_V3", False)
    return all_targets() if recent else all_targets()[-1:]


@functools.cache
def identity() -> str:
    """A tag that only processes share which see each other's locks and process numbers."""
    parts = [_uname("nodename"), _read("/proc/sys/kernel/random/boot_id")]
    with contextlib.suppress(OSError):
        parts.append(os.readlink("/proc/self/ns/pid"))
    return f"{zlib.crc32(' '.join(parts).encode()):08x}"
