"""Squares of tiles run until none is woken, and never beside one that overlaps them."""

import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from squeeze import squeezed
from thalweg.schedule.agenda import Outcome, until_settled
from thalweg.schedule.progress import Listener
from thalweg.schedule.work import Work

DOWN, ACROSS = 7, 9
NONE = np.empty(0, np.int64)


def threads(count):
    with squeezed(3):
        return Work((3 * DOWN, 3 * ACROSS), 300, count, None, Listener())


def tiles_in(extent):
    side, band, place = extent
    bands = range(max(0, band), min(DOWN, band + side))
    return {
        b * ACROSS + p for b in bands for p in range(max(0, place), min(ACROSS, place + side))
    }


@given(st.integers(0, 10**6), st.integers(2, 6), st.integers(1, 5))
def test_every_wake_is_served_and_no_tile_is_in_two_running_squares(seed, side, count):
    rng, lock = np.random.default_rng(seed), threading.Lock()
    woken, busy, order = set(range(0, DOWN * ACROSS, 2)), set(), []

    def task(job):
        own = tiles_in(job.extent)
        with lock:
            assert set(job.tiles) <= own
            assert not own & busy
            busy.update(own)
            woken.difference_update(job.tiles)
        time.sleep(0.0003 * (job.extent.place % 3))
        with lock:
            busy.difference_update(own)
            others = rng.integers(0, DOWN * ACROSS, 2 * (len(order) < 40))
            woken.update(others)
            order.append(job)
            return Outcome(others, np.array(sorted(own)), np.full(len(own), len(order)))

    with threads(count) as work:
        outcomes = until_settled(work, task, np.array(sorted(woken)), side)
    assert not woken
    assert len(outcomes) == len(order)
    last = np.zeros(DOWN * ACROSS, int)
    for outcome in outcomes:
        assert (outcome.counts > last[outcome.visited]).all()
        last[outcome.visited] = outcome.counts


def test_a_slow_square_holds_up_none_that_is_woken_elsewhere():
    far_is_done = threading.Event()

    def task(job):
        if job.tiles[0] == 0:
            assert far_is_done.wait(60)
        if job.tiles[0] == 60:
            far_is_done.set()
        return Outcome(np.array([60]) if job.tiles[0] == 8 else NONE, job.tiles, job.tiles)

    with threads(2) as work:
        outcomes = until_settled(work, task, np.array([0, 8]), 2)
    assert sorted(one.visited[0] for one in outcomes) == [0, 8, 60]


def test_a_failure_ends_the_threads_that_wait():
    def task(job):
        time.sleep(0.05)
        raise MemoryError

    with threads(3) as work, pytest.raises(MemoryError):
        until_settled(work, task, np.array([0]), 2)
