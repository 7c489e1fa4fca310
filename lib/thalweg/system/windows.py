"""What Windows has in place of POSIX's calls. The other modules here import it only there."""

import ctypes
import msvcrt
import sys
import weakref
from ctypes import byref, c_size_t, c_uint32, c_uint64, c_void_p

assert sys.platform == "win32"

_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel.CreateFileW.restype = _kernel.OpenProcess.restype = c_void_p
_kernel.GetModuleHandleA.restype = _kernel.VirtualAlloc.restype = c_void_p
#: It frees the pages at an address, given their bytes.
DISCARD = _kernel.DiscardVirtualMemory
_THIS_PROCESS = _NO_HANDLE = c_void_p(-1)

# Windows' own numbers for errors, and for options.
DENIED, IN_USE = 5, 32
_LOCKED, _NO_SUCH_PROCESS, _TIMED_OUT = 33, 87, 258
_AT_ONCE, _EXCLUSIVE = 1, 2
_DELETE, _SYNCHRONIZE, _SHARE_ALL, _EXISTING = 0x10000, 0x100000, 7, 3
_SET_SPARSE, _SET_ZERO_DATA = 0x900C4, 0x980C8
_COMMIT_AND_RESERVE, _RELEASE, _READ_WRITE = 0x3000, 0x8000, 4
#: A lock keeps others from the bytes that it covers, so it covers one that no file has.
_LOCKED_BYTE = 2**62


def _handle(file: int) -> c_void_p:
    return c_void_p(msvcrt.get_osfhandle(file))


def lock(file: int, wait: bool) -> bool | None:
    """As `locks.lock`."""
    where = (c_uint64 * 4)(0, 0, _LOCKED_BYTE, 0)  # An OVERLAPPED.
    flags = _EXCLUSIVE if wait else _EXCLUSIVE | _AT_ONCE
    if _kernel.LockFileEx(_handle(file), flags, 0, 1, 0, where):
        return True
    return False if ctypes.get_last_error() == _LOCKED else None


def _control(file: int, code: int, *words: int) -> bool:
    given = (c_uint64 * len(words))(*words) if words else None
    rest = 8 * len(words), None, 0, byref(c_uint32()), None
    return bool(_kernel.DeviceIoControl(_handle(file), code, given, *rest))


def make_sparse(file: int) -> None:
    """Where the file system can, a write far into the file no longer fills all before it."""
    _control(file, _SET_SPARSE)


def punch(file: int, mode: int, offset: int, size: int) -> int:
    """Give back a part of a sparse file, as Linux's fallocate does; 0 if that worked."""
    return 0 if _control(file, _SET_ZERO_DATA, offset, offset + size) else -1


def short_name(path: str) -> str:
    """The name in ASCII that a file has on most disks, or else its own."""
    name = ctypes.create_unicode_buffer(2**15)
    return name.value if _kernel.GetShortPathNameW(path, name, len(name)) else path


def is_held(path: str) -> bool:
    """Whether some program has a file open, and lets none rename it."""
    opened = _kernel.CreateFileW(path, _DELETE, _SHARE_ALL, None, _EXISTING, 0, None)
    if opened == _NO_HANDLE.value:
        return ctypes.get_last_error() == IN_USE
    _kernel.CloseHandle(c_void_p(opened))
    return False


def is_alive(pid: int) -> bool:
    """As `processes.is_alive`."""
    if pid >= 2**32:
        return False
    process = c_void_p(_kernel.OpenProcess(_SYNCHRONIZE, False, c_uint32(pid)))
    if not process:
        return ctypes.get_last_error() != _NO_SUCH_PROCESS
    is_running = _kernel.WaitForSingleObject(process, 0) == _TIMED_OUT
    _kernel.CloseHandle(process)
    return is_running


def working_set() -> tuple[int, int]:
    """The bytes of this process that are in memory, and the most that ever were."""
    counters = (c_size_t * 9)()  # PROCESS_MEMORY_COUNTERS
    _kernel.K32GetProcessMemoryInfo(_THIS_PROCESS, counters, ctypes.sizeof(counters))
    return counters[2], counters[1]


def spare_memory() -> int:
    """The machine's bytes, or half of what it can still promise if that is less."""
    status = (c_uint64 * 8)(64)  # A MEMORYSTATUSEX, which starts with its length.
    _kernel.GlobalMemoryStatusEx(status)
    return min(status[1], status[4] // 2)


def reserve(size: int) -> ctypes.Array[ctypes.c_char]:
    """As `memory.reserve`. Unlike a mapping's, its pages can be given back by `DISCARD`."""
    start = _kernel.VirtualAlloc(None, c_size_t(size), _COMMIT_AND_RESERVE, _READ_WRITE)
    if not start:
        raise ctypes.WinError(ctypes.get_last_error())
    pages = (ctypes.c_char * size).from_address(start)
    freeing = weakref.finalize(pages, _kernel.VirtualFree, c_void_p(start), None, _RELEASE)
    freeing.atexit = False  # Threads may still be at work then.
    return pages


def linked_to(library: ctypes.CDLL) -> list[ctypes.CDLL]:
    """The libraries that a loaded one imports, as its header lists them."""

    def number_at(offset: int) -> int:
        return c_uint32.from_address(library._handle + offset).value

    header = number_at(0x3C)
    entry = number_at(header + 0x90)  # The first of the table of imports.
    found = []
    while entry and (name := number_at(entry + 12)):
        text = ctypes.string_at(library._handle + name)
        if handle := _kernel.GetModuleHandleA(text):
            found.append(ctypes.CDLL(text.decode(errors="replace"), handle=handle))
        entry += 20
    return found
