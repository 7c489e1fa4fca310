"""Pools of threads that survive Ctrl-C, and locks for kernels."""

import ctypes
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

from thalweg.system.files import address_of

R = TypeVar("R")
#: The seconds after which a waiting thread looks for Ctrl-C, where that does not wake it.
_GLANCE = 0.05


def result_of(future: Future[R]) -> R:
    """Wait for a result in a way that Ctrl-C cuts short, on Windows too."""
    while sys.platform == "win32" and not future.done():
        wait([future], _GLANCE)
    return future.result()


def pool_of(threads: int) -> ThreadPoolExecutor:
    """A pool whose threads have all started.

    A pool that is interrupted while it starts one loses track of it, and of its task.
    """
    pool = ThreadPoolExecutor(threads)
    started = threading.Event()
    try:
        for _ in range(threads):
            pool.submit(started.wait)
    finally:
        started.set()
    return pool


class CLock:
    """One of Python's own locks, which every system has and which need no GIL."""

    def __init__(self, is_held: bool = False) -> None:
        allocate = ctypes.pythonapi["PyThread_allocate_lock"]
        allocate.restype = ctypes.c_void_p
        self._free = ctypes.pythonapi["PyThread_free_lock"]
        self._free.argtypes = [ctypes.c_void_p]
        self.address: int = allocate()
        if is_held:
            ctypes.pythonapi.PyThread_acquire_lock(ctypes.c_void_p(self.address), 0)

    def __del__(self) -> None:
        self._free(self.address)


def c_lock_functions() -> list[int]:
    """The addresses of the functions that acquire and release a `CLock`."""
    return [address_of(ctypes.pythonapi[f"PyThread_{n}_lock"]) for n in ("acquire", "release")]


def c_timed_wait() -> int:
    """The address of the function that waits some microseconds for a `CLock`."""
    return address_of(ctypes.pythonapi.PyThread_acquire_lock_timed)
