"""Files that threads read and write at offsets, and the C functions for kernels."""

import contextlib
import ctypes
import errno
import functools
import os
import stat
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TextIO

if sys.platform == "win32":
    from thalweg.system import windows

#: For fallocate: give back a part of a file, and keep its length. For posix_fadvise: fetch one.
PUNCH_HOLE, WILL_NEED = 3, 3
#: The bytes that a disk is asked to fetch at a time; it would ignore many more.
FETCHED = 2**20
#: For sync_file_range: begin to put a part of a file on the disk, so that `flush` waits less.
START_WRITE = 2
#: A file of fewer bytes is freed sooner than a thread starts.
_WORTH_A_THREAD = 2**16
#: For `os.open`: Windows would otherwise change the ends of lines.
BINARY: int = getattr(os, "O_BINARY", 0)
_POSITIONED = all(hasattr(os, name) for name in ("pread", "preadv", "pwrite"))
_seeking = threading.Lock()
_callbacks: list[Any] = []
_errors = threading.local()


def create(path: str) -> int:
    """A new private file, open for reading and writing. What is never written takes no room."""
    flags = os.O_RDWR | os.O_CREAT | os.O_EXCL | BINARY | getattr(os, "O_SHORT_LIVED", 0)
    file = os.open(path, flags, 0o600)
    if sys.platform == "win32":
        windows.make_sparse(file)
    return file


def read_at(file: int, buffer: memoryview, offset: int) -> int:
    """Fill a buffer of bytes from an offset; return how many there were."""
    if _POSITIONED:
        return os.preadv(file, [buffer], offset)
    with _seeking:
        os.lseek(file, offset, os.SEEK_SET)
        data = os.read(file, len(buffer))
    buffer[: len(data)] = data
    return len(data)


def write_at(file: int, data: memoryview, offset: int) -> int:
    """Write all of `data` at an offset, and return its length."""
    done = 0
    while done < len(data):
        if _POSITIONED:
            done += os.pwrite(file, data[done:], offset + done)
        else:
            with _seeking:
                os.lseek(file, offset + done, os.SEEK_SET)
                done += os.write(file, data[done:])
    return done


@functools.cache
def libc() -> Any:
    """The C library, or None where it cannot be had by that name."""
    return ctypes.CDLL(None) if os.name == "posix" else None


def load_library(path: str) -> ctypes.CDLL:
    """A shared library. Other threads go on meanwhile, which `ctypes.CDLL` alone would stop."""
    if hasattr(libc(), "dlopen"):
        libc().dlopen(os.fsencode(path), os.RTLD_NOW)  # A failure is met again below.
    return ctypes.CDLL(path)


def library_behind(module: str, names: Iterable[str]) -> ctypes.CDLL | None:
    """The library with some functions that a compiled module uses; None if they are hidden."""
    with contextlib.suppress(OSError):
        libraries = [ctypes.CDLL(module)]
        if sys.platform == "win32":  # Elsewhere a library answers for all that it loads.
            libraries += windows.linked_to(libraries[0])
        wanted = list(names)
        return next((one for one in libraries if all(hasattr(one, n) for n in wanted)), None)
    return None


def c_function(name: str) -> int:
    """The address of a function of the C library, or 0 if this system has none such."""
    return address_of(libc()[name]) if hasattr(libc(), name) else 0


@functools.cache
def c_punch() -> int:
    """The address of fallocate or its like, for `PUNCH_HOLE`; or 0."""
    if sys.platform == "win32":
        return as_c_function(windows.punch)
    return c_function("fallocate64")


def read_ahead(path: str, span: Callable[[int], tuple[int, int]]) -> None:
    """Have the system begin to fetch some of a file; `span` says which, from its size."""
    with contextlib.suppress(OSError, AttributeError), open(path, "rb", buffering=0) as file:
        for offset in range(*span(os.fstat(file.fileno()).st_size), FETCHED):
            os.posix_fadvise(file.fileno(), offset, FETCHED, WILL_NEED)


def flush(file: int) -> None:
    """Return once a file is on the disk, if its file system can say so."""
    try:
        os.fsync(file)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise


def size_on_disk(file: int) -> int:
    """The bytes that a file takes, holes aside."""
    status = os.fstat(file)
    return status.st_blocks * 512 if hasattr(status, "st_blocks") else status.st_size


def discard(file: int, path: str) -> None:
    """Close and remove a file. Freeing any room may wait for a busy disk, so a thread does."""
    is_slow = os.name == "posix" and size_on_disk(file) > 0
    if not is_slow:
        os.close(file)
    with contextlib.suppress(FileNotFoundError):
        os.unlink(path)
    if is_slow:
        threading.Thread(target=os.close, args=(file,)).start()


def remove(path: str) -> None:
    """Remove a file; a large one as `discard` does, if it can be opened."""
    file = None
    status = os.lstat(path)
    if stat.S_ISREG(status.st_mode) and status.st_size > _WORTH_A_THREAD:
        with contextlib.suppress(OSError):
            file = os.open(path, os.O_RDONLY)
    if file is None:
        os.unlink(path)
    else:
        discard(file, path)


@contextlib.contextmanager
def terminal() -> Iterator[TextIO]:
    """The user's terminal, even if output is captured; without one, the standard error."""
    with contextlib.ExitStack() as stack:
        screen = sys.stderr
        if not screen.isatty():
            with contextlib.suppress(OSError):
                device = os.open("CONOUT$" if os.name == "nt" else "/dev/tty", os.O_RDWR)
                screen = stack.enter_context(open(device, "w", buffering=1))
        yield screen


def address_of(function: Any) -> int:
    """The address of a C function."""
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def as_c_function(function: Callable[[int, int, int, int], int]) -> int:
    """An address at which kernels can call a Python function; it fails with -1 and errno."""

    def call(*arguments: int) -> int:
        try:
            return function(*arguments)
        except OSError as error:
            number = error.errno or errno.EIO
        except MemoryError:
            number = errno.ENOMEM
        ctypes.c_int.from_address(_errno_address()).value = number
        return -1

    _callbacks.append(callback := ctypes.CFUNCTYPE(*[ctypes.c_int64] * 5)(call))
    return address_of(callback)


def has_callbacks() -> bool:
    """Whether kernels may have been given a Python function."""
    return bool(_callbacks)


def bytes_at(address: int, size: int) -> memoryview:
    """Memory that a kernel has pointed to."""
    kind = ctypes.c_uint8 * (1 << size.bit_length())  # ctypes makes a class for each length.
    return memoryview(kind.from_address(address)).cast("B")[:size]


def _errno_address(*unused: int) -> int:
    return ctypes.addressof(_errors.__dict__.setdefault("number", ctypes.c_int()))


def _like_c(move: Callable[[int, memoryview, int], int]) -> int:
    return as_c_function(lambda file, at, size, offset: move(file, bytes_at(at, size), offset))


@functools.cache
def c_file_functions() -> tuple[int, int, int]:
    """The addresses of pread, pwrite and a function that points to errno, for kernels."""
    for name in ("__errno_location", "__error") if _POSITIONED else ():
        if hasattr(libc(), name):
            read, write, error = (address_of(libc()[n]) for n in ("pread", "pwrite", name))
            return read, write, error
    return _like_c(read_at), _like_c(write_at), as_c_function(_errno_address)


def zarr_mark(folder: str) -> str:
    """The name of the file that makes a folder a Zarr store; empty if it is none."""
    marks = "zarr.json", ".zarray", ".zgroup"
    return next((name for name in marks if os.path.exists(os.path.join(folder, name))), "")
