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
    given = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return os.path.join(given or os.path.expanduser("~/.cache"), "thalweg")


def architecture() -> str:
    """The system, and the family of processors that this Python was built for."""
    if sys.platform == "win32":  # `platform` would name the machine's, and is slow to ask.
        built_for = re.search(r"\((AMD64|ARM64)\)", sys.version)
        return f"win32-{built_for[1].lower() if built_for else 'x86'}"
    return f"{sys.platform}-{os.uname().machine}"


def all_targets(system: str = "") -> tuple[str, ...]:
    """LLVM's names for the processors of an `architecture`, from fastest to most basic."""
    is_x86 = (system or architecture()).endswith(_X86)
    return ("x86-64-v3", "x86-64") if is_x86 else ("generic",)


def _has_avx2_and_its_kin() -> bool:
    """NumPy asks the processor itself, which under an emulator is not what Linux lists."""
    names = "numpy._core._multiarray_umath", "numpy.core._multiarray_umath"
    umath = next(filter(None, map(sys.modules.get, names)), None)
    features = getattr(umath, "__cpu_features__", {})
    if "X86_V3" in features:
        return features["X86_V3"]
    flags = re.search(r"^flags\s*:(.*)", _read("/proc/cpuinfo"), re.MULTILINE)
    has_rest = not flags or {"bmi1", "bmi2", "abm", "movbe"} <= set(flags[1].split())
    return has_rest and all(features.get(name) for name in ("AVX2", "FMA3", "F16C"))


@functools.cache
def targets() -> tuple[str, ...]:
    """Those of `all_targets` whose code this processor runs. NumPy must have been imported."""
    return all_targets() if _has_avx2_and_its_kin() else all_targets()[-1:]


@functools.cache
def identity() -> str:
    """A tag that only processes share which see each other's locks and process numbers."""
    host = os.uname().nodename if hasattr(os, "uname") else os.environ.get("COMPUTERNAME", "")
    parts = [host, _read("/proc/sys/kernel/random/boot_id")]
    with contextlib.suppress(OSError):
        parts.append(os.readlink("/proc/self/ns/pid"))
    return f"{zlib.crc32(' '.join(parts).encode()):08x}"
