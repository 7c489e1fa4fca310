"""Pools of threads that survive Ctrl-C."""

import threading
from concurrent.futures import ThreadPoolExecutor


def pool_of(threads: int) -> ThreadPoolExecutor:
    """A pool whose threads have all started.

    A pool that is interrupted while it starts one loses track of it, and of its task.
    """
    pool, started = ThreadPoolExecutor(threads), threading.Event()
    try:
        for _ in range(threads):
            pool.submit(started.wait)
    finally:
        started.set()
    return pool
