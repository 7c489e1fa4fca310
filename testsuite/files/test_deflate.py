"""Our DEFLATE streams, as zlib reads them."""

import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thalweg.files.blocks import BLOCK, DIFFERENCES, FLOATS, PLAIN, Blocks, Coding, compressor
from thalweg.native.kernel import CHECKED
from thalweg.schedule.progress import Listener
from thalweg.schedule.work import Work
from thalweg.store.recut import Cuts, Recut

SIZE = BLOCK * BLOCK


@pytest.fixture(scope="module")
def work():
    with Work((BLOCK, BLOCK), 300, 1, None, Listener()) as running:
        yield running


def stream(work, cells, predictor=PLAIN):
    whole = Cuts([0, BLOCK], [0, BLOCK])
    recut = Recut.of(work.notes(cells.dtype), work.tiling, whole)
    recut.put(work.tiling, whole.window(0), cells.reshape(BLOCK, BLOCK))
    coding = Coding(predictor, False, False, cells.dtype.kind == "f")
    task, (part,) = compressor(work.tiling, [Blocks.of(recut, coding, whole)], 1)
    task(0)
    return bytes(part.data[: part.used[0]])


def stretches(rng, dtype):
    """Noise, runs, counts, repeats from any distance and skewed bytes, of all lengths."""
    cells, place, item = np.zeros(SIZE, dtype), 0, np.dtype(dtype).itemsize
    kinds, longest = rng.choice(5, rng.integers(1, 5)), rng.choice([40, 300, 5000, SIZE])
    while place < SIZE:
        part = cells[place : place + rng.integers(1, longest)]
        match rng.choice(kinds):
            case 0:
                part.view(np.uint8)[:] = rng.integers(0, 256, part.nbytes)
            case 1:
                part[:] = rng.integers(3)
            case 2:
                part[:] = rng.zipf(1.5, part.size).clip(0, 2**40).astype(dtype)
            case 3 if place:
                back = min(place, rng.choice([1, 2, 255, 256, 2047, 2048, 32768 // item + 1]))
                part[:] = np.resize(cells[place - back : place], part.size)
            case _:
                part.view(np.uint8)[:] = rng.geometric(0.5, part.nbytes)
        place += part.size
    return cells


@pytest.mark.skipif(CHECKED, reason="A block takes seconds")
@pytest.mark.parametrize("dtype", ["u1", "i2", "i4", "i8", "f4", "f8"])
@given(st.integers(0, 2**32))
def test_any_block_comes_back(work, dtype, seed):
    cells = stretches(np.random.default_rng(seed), dtype)
    assert zlib.decompress(stream(work, cells)) == cells.tobytes()


@pytest.mark.parametrize("seed", range(8))
def test_predictors_are_tiffs(work, seed):
    cells = stretches(np.random.default_rng(seed), "i4").reshape(BLOCK, BLOCK)
    found = np.frombuffer(zlib.decompress(stream(work, cells, DIFFERENCES)), np.int32)
    assert (found.reshape(BLOCK, -1).cumsum(axis=1, dtype=np.int32) == cells).all()
    found = np.frombuffer(zlib.decompress(stream(work, cells.view("f4"), FLOATS)), np.uint8)
    planes = found.reshape(BLOCK, -1).cumsum(axis=1, dtype=np.uint8).reshape(BLOCK, 4, -1)
    assert (planes.transpose(0, 2, 1).copy().view(">i4")[..., 0] == cells).all()


@pytest.mark.parametrize("dtype", ["u1", "i4", "f4", "f8"])
def test_the_checksum_holds_for_the_largest_bytes(work, dtype):
    cells = np.full(SIZE * np.dtype(dtype).itemsize, 255, np.uint8).view(dtype)
    assert zlib.decompress(packed := stream(work, cells)) == cells.tobytes()
    assert len(packed) < cells.nbytes / 100


def test_rows_that_the_sample_misses_may_hold_anything(work):
    cells = np.random.default_rng(0).integers(0, 256, (BLOCK, 8 * BLOCK), np.uint8)
    cells[np.arange(BLOCK) % 42 < 7] = np.resize([1, 2, 3], 8 * BLOCK)
    assert zlib.decompress(stream(work, cells.view(np.float64))) == cells.tobytes()


@pytest.mark.parametrize("dtype", ["u1", "i4", "f8"])
def test_a_stream_is_used_again_only_for_the_same_block(dtype):
    rng = np.random.default_rng(0)
    zeros, ones = np.zeros((BLOCK, BLOCK), dtype), np.ones((BLOCK, BLOCK), dtype)
    stripes = ones * rng.integers(0, 99, BLOCK).astype(dtype)
    last_differs = ones.copy()
    last_differs[-1, -1] = 2
    given = [zeros, zeros, ones, last_differs, ones, stripes, stripes, zeros, zeros[:, :9]]
    whole = np.hstack(given)
    with Work(whole.shape, 300, 1, None, Listener()) as work:
        cuts = Cuts([0, BLOCK], [*range(0, whole.shape[1], BLOCK), whole.shape[1]])
        recut = Recut.of(work.notes(dtype), work.tiling, cuts)
        recut.put(work.tiling, (slice(0, BLOCK), slice(0, whole.shape[1])), whole)
        blocks = Blocks.of(recut, Coding(PLAIN, False, False, dtype == "f8"), cuts)
        task, (part,) = compressor(work.tiling, [blocks], len(given))
        task.each(range(len(given)))
    for cells, start, size in zip(given, *blocks.places(0), strict=True):
        padded = np.pad(cells, ((0, 0), (0, BLOCK - cells.shape[1])))
        assert zlib.decompress(part.data[start : start + size]) == padded.tobytes()
