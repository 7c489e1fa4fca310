"""Measuring memory, and steering glibc's heap; elsewhere the steering does nothing."""

import contextlib
import io
import mmap
import os
import sys
from ctypes import c_size_t, c_void_p, pythonapi
from typing import Any

from thalweg.system.files import address_of, libc

if sys.platform == "win32":
    from thalweg.system import windows

_libc = libc()
_GLIBC = hasattr(_libc, "gnu_get_libc_version")
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -3, -4, -8
_TRIM_ABOVE, _USUAL_MMAP_MAX = 8 << 20, 65536
#: The most that `mallopt`, which takes an int, lets the heap keep in hand.
_MOST_HUGE = 2**31 - 2**26
PAGE = mmap.PAGESIZE
FREE_PAGES: int = getattr(mmap, "MADV_DONTNEED", 0)
_huge: list[tuple[c_void_p, c_size_t]] = []


def c_heap_functions() -> tuple[int, int]:
    """The addresses of malloc and free, or of Python's, for kernels."""
    if hasattr(_libc, "malloc"):
        return address_of(_libc.malloc), address_of(_libc.free)
    return address_of(pythonapi.PyMem_RawMalloc), address_of(pythonapi.PyMem_RawFree)


def tune() -> None:
    """Reuse freed blocks across threads, and do not map each one anew.

    Call this before any thread starts.
    """
    if _GLIBC:
        _libc.mallopt(_ARENA_MAX, 1)
        _libc.mallopt(_MMAP_THRESHOLD, 2 << 20)
        _libc.mallopt(_TRIM_THRESHOLD, _TRIM_ABOVE)


def use_huge_pages(size: int) -> None:
    """Put the next `size` bytes of heap on huge pages, until `release_freed` is called.

    They are five times as quick to touch first, and take no memory before that.
    """
    if not (_GLIBC and hasattr(mmap, "MADV_HUGEPAGE")):
        return
    size = min(size, _MOST_HUGE)
    _libc.mallopt(_TRIM_THRESHOLD, 2**31 - 1)
    _libc.mallopt(_MMAP_MAX, 0)
    _libc.malloc.restype = c_void_p
    if start := _libc.malloc(c_size_t(size)):
        _huge.append((c_void_p(start - start % mmap.PAGESIZE), c_size_t(size)))
        _libc.madvise(*_huge[-1], mmap.MADV_HUGEPAGE)
        _libc.free(c_void_p(start))
    _libc.mallopt(_MMAP_MAX, _USUAL_MMAP_MAX)


def c_advise(page: int) -> int:
    """The address of madvise or its like, if `FREE_PAGES` frees such pages at once; or 0."""
    if sys.platform == "win32":
        return address_of(windows.DISCARD) if page == mmap.PAGESIZE else 0
    is_known = sys.platform == "linux" and hasattr(_libc, "madvise") and page == mmap.PAGESIZE
    return address_of(_libc.madvise) if is_known and FREE_PAGES else 0


def reserve(size: int) -> Any:
    """A buffer with bytes of 0 that take no memory before they are written."""
    if sys.platform == "win32":
        return windows.reserve(size)
    return mmap.mmap(-1, size, access=mmap.ACCESS_COPY)


def prefer_huge_pages(mapping: mmap.mmap, wanted: bool) -> None:
    """Ask for huge pages in a mapping, or for none; the system may have none anyway."""
    with contextlib.suppress(OSError, AttributeError):
        mapping.madvise(mmap.MADV_HUGEPAGE if wanted else mmap.MADV_NOHUGEPAGE)


def installed() -> int:
    """The bytes of the machine's memory, or 0 if that is not known.

    Windows counts what is merely reserved against a limit, so there it may be less.
    """
    if sys.platform == "win32":
        return windows.spare_memory()
    with contextlib.suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * mmap.PAGESIZE
    return 0


def open_gauge() -> io.FileIO | None:
    """A file whose second number is always this process's pages in memory, if there is one."""
    with contextlib.suppress(OSError):
        return io.FileIO("/proc/self/statm")
    return None


def resident() -> int:
    """The bytes of this process that are in memory, or 0 if that is not known."""
    if sys.platform == "win32":
        return windows.working_set()[0]
    if (gauge := open_gauge()) is None:
        return 0
    with gauge:
        return int(gauge.read(256).split()[1]) * PAGE


def release_freed() -> None:
    """Return freed blocks to the system, as a large array cannot reuse them."""
    if not _GLIBC:
        return
    for span in _huge[:]:  # The system would fill the holes in again, to make huge pages.
        _libc.madvise(*span, mmap.MADV_NOHUGEPAGE)
        _libc.mallopt(_TRIM_THRESHOLD, _TRIM_ABOVE)
        _huge.clear()
    _libc.malloc_trim(0)


def proportional_size(pid: int) -> int:
    """The bytes of a process, with its part of what it shares; 0 if that is not known."""
    with contextlib.suppress(OSError), open(f"/proc/{pid}/smaps_rollup") as lines:
        return next((int(x.split()[1]) * 1024 for x in lines if x.startswith("Pss:")), 0)
    return 0


def own_peak() -> int:
    """The most bytes that this process has held; 0 if that is not known."""
    if sys.platform == "win32":
        return windows.working_set()[1]
    try:
        import resource
    except ImportError:
        return 0
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


def release_mapped(mapping: mmap.mmap) -> None:
    """Give a shared memory map's pages back to the system, as they count as memory."""
    if FREE_PAGES:
        mapping.madvise(FREE_PAGES)
