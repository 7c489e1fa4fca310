"""The pool of pages behind a store's large blocks."""

import mmap

import numpy as np
import pytest

from thalweg.store.blocks import Store
from thalweg.store.pool import PAGE, cool
from thalweg.store.scratch import Tally
from thalweg.system import memory

BYTE = np.dtype(np.uint8)
pytestmark = pytest.mark.skipif(not memory.c_advise(PAGE), reason="this system has no pool")


def place_of(store, name, number):
    """A block's offset in the pool, or None if it is elsewhere."""
    offset = store.get((name, number), BYTE, last=False).ctypes.data - store.cache.pool.start
    return offset if 0 <= offset < len(store.cache.pool.held["pages"]) else None


def test_blocks_keep_their_bytes_and_all_holes_become_one_again(tmp_path):
    rng, model = np.random.default_rng(0), {}
    store = Store(str(tmp_path), 20_000_000, Tally())
    for turn, number in enumerate(rng.integers(0, 150, 4000).tolist()):
        if number in model:
            size, value = model.pop(number)
            found = store.get(("f", number), BYTE, last=True)
            assert found.size == size
            assert (found == value).all()
        else:
            model[number] = int(rng.integers(10_000, 600_000)), 1 + turn % 255
            store.put(("f", number), np.full(*model[number], BYTE))
        if turn % 97 == 0:
            cool(store.cache.pool)
    del found
    store.close()
    pool = store.cache.pool
    assert pool.firsts[pool.firsts != 0].tolist() == [1]
    assert pool.lengths[1] == len(pool.held["pages"]) // mmap.PAGESIZE - 2


def test_a_warm_hole_is_used_before_a_cold_one_that_fits_better(tmp_path):
    store = Store(str(tmp_path), 10**7, Tally())
    for name, size in (("cold", 50_000), ("a", 20_000), ("warm", 90_000), ("b", 20_000)):
        store.put((name, 0), np.ones(size, BYTE))
    cold, warm = place_of(store, "cold", 0), place_of(store, "warm", 0)
    store.drop("cold")
    cool(store.cache.pool)
    store.drop("warm")
    for number, expected in enumerate([warm, cold]):
        store.put(("new", number), np.ones(50_000, BYTE))
        assert place_of(store, "new", number) == expected is not None


def test_cooling_returns_memory_and_a_full_pool_gives_way_to_the_heap(tmp_path):
    store = Store(str(tmp_path), 25_000_000, Tally())
    held = []
    for number in range(60):
        store.put(("f", number), np.full(10**6, number, BYTE))
        if number == 59:
            assert place_of(store, "f", number) is None
        held.append(store.get(("f", number), BYTE, last=True))
    assert [block.min() for block in held] == [block.max() for block in held] == [*range(60)]
    held.clear()
    before = memory.resident()
    cool(store.cache.pool)
    assert before - memory.resident() > 40_000_000
