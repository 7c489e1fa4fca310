"""Kernels that take a tile: what they share, and how Python's errors pass through them."""

import pickle
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from squeeze import squeezed
from thalweg.schedule.progress import Listener
from thalweg.schedule.work import Work
from thalweg.store import tasks
from thalweg.store.tasks import visiting
from thalweg.store.values import constant, typed
from thalweg.store.windows import read_window
from thalweg.transfer.rendering import above, difference


@pytest.fixture
def work():
    with squeezed(5, 2000), Work((12, 17), 1, 2, None, Listener()) as running:
        yield running


def numbered(work, calls):
    def values(tile):
        calls.append(tile)
        return np.full(work.tiling.block_shape, tile + 0.5)

    return typed(work.tiling, values, np.float64)


def test_a_block_is_computed_once_for_all_who_use_it(work):
    shared = numbered(work, calls := [])
    twice = typed(work.tiling, lambda tile: 2 * shared(tile), np.float64)
    kept = work.keep(difference(work.tiling, twice, shared), np.float64, 0)
    assert sorted(calls) == list(work.tiling.tiles)
    assert [kept.get(tile)[1, 1] for tile in work.tiling.tiles] == [n + 0.5 for n in range(12)]
    with visiting(work.tiling, 3):
        shared(3).fill(9)
        assert (shared(3)[1, 1], shared(4)[1, 1]) == (3.5, 4.5)
    assert calls[12:] == [3, 4]


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_error_in_python_comes_out_of_the_kernel(work, error):
    failing = above(work.tiling, mock.Mock(side_effect=error, spec=[]), 0)
    with pytest.raises(error):
        work.keep(failing, np.bool_, False)
    with pytest.raises(error):
        failing(0)
    assert above(work.tiling, constant(work.tiling, 1), 0)(0).all()


def test_arrays_that_overflow_the_arena_come_from_the_heap():
    with (
        mock.patch.multiple(tasks, _ARENA=0, _LEAST_ARENA=64),
        squeezed(6),
        Work((11, 13), 1, 2, None, Listener()) as work,
    ):
        less = difference(work.tiling, numbered(work, []), constant(work.tiling, 0.5))
        kept = work.keep(less, np.float64, np.nan, halo=True)
        assert_array_equal(kept.padded(4)[[0, 1, 1, 1], [0, 0, 1, -1]], [0, 3, 4, 5])


def test_a_window_is_blank_where_there_is_no_block(work):
    layer, expected = work.layer(np.int16, -1), np.full((16, 21), -1)
    for tile in (0, 6, 11):
        layer.put(tile, np.full(work.tiling.block_shape, tile, np.int16))
        expected[2:, 2:][work.tiling.window(tile)] = tile
    assert_array_equal(read_window(layer, slice(-2, 14), slice(-2, 19)), expected)


def test_a_map_that_has_been_used_can_be_pickled(work):
    marks = above(work.tiling, constant(work.tiling, 2), 1)
    assert marks(0).all() and pickle.loads(pickle.dumps(marks))(0).all()
