"""Blocks of maps that are compressed by their rows."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from squeeze import squeezed
from thalweg.schedule.progress import Listener
from thalweg.schedule.work import Work
from thalweg.store import codec


def patchy(rng, shape, dtype, share):
    """Rows in which a share of the bytes differ from those above."""
    size = shape[0], shape[1] * np.dtype(dtype).itemsize
    changes = rng.integers(0, 256, size, np.uint8) * (rng.random(size) < share)
    return np.bitwise_xor.accumulate(changes).view(dtype)


def packed_and_back(block):
    data, c = block.ravel().view(np.uint8), codec.c_functions()
    planes, packed = np.empty_like(data), np.empty(data.size + codec.HEADER, np.uint8)
    cargo = codec.Cargo(data, data.size, block.itemsize, block.shape[1], planes, packed)
    size = codec._pack(c, cargo)
    back = cargo._replace(data=np.zeros_like(data), planes=np.zeros_like(data))
    assert codec._unpack(c, back, size)
    return size, back.data.view(block.dtype).reshape(block.shape)


@given(
    st.tuples(st.integers(3, 30), st.integers(3, 70)),
    st.sampled_from(["u1", "u2", "u4", "u8"]),
    st.sampled_from([0, 0.01, 0.3, 0.6, 0.65, 1]),
    st.integers(0, 999),
)
def test_any_block_comes_back_and_is_never_longer(shape, dtype, share, seed):
    block = patchy(np.random.default_rng(seed), shape, dtype, share)
    size, back = packed_and_back(block)
    assert_array_equal(back, block)
    assert size <= codec.HEADER + block.nbytes


@pytest.mark.parametrize("dtype", ["u1", "u4", "u8"])
def test_a_map_is_spilled_by_its_rows(dtype):
    """A third of the bytes are new, which leaves LZ4 too few matches."""
    with squeezed(254, 0), Work((254, 254), 1, 1, None, Listener()) as work:
        layer = work.layer(dtype, 0)
        block = patchy(np.random.default_rng(0), work.tiling.block_shape, dtype, 1 / 3)
        layer.put(0, block)
        assert 0 < work.tally.counts["scratch_bytes_written"] < 0.5 * block.nbytes
        assert codec.encode(block).size > 0.7 * block.nbytes
        assert_array_equal(layer.get(0), block)
