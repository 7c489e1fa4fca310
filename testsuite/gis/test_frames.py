"""Our own ZSTD frames, as the libzstd of GRASS decodes them."""

import ctypes

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thalweg.gis.rows.frames import SHORTEST, Framer, learn, make_frame
from tools.session import gisbase


def decoded(frame, size):
    decompress = ctypes.CDLL(f"{gisbase()}/lib/libgrass_gis.so").ZSTD_decompress
    decompress.argtypes = [ctypes.c_char_p, ctypes.c_size_t] * 2
    out = ctypes.create_string_buffer(size)
    assert decompress(out, size, frame, len(frame)) == size
    return out.raw


def row_of(rng, kind, cols):
    if kind == "counts":
        return np.minimum(rng.zipf(1.6, cols), 2 ** rng.integers(1, 29)).astype(">f8")
    if kind == "constant":
        return np.full(cols, rng.random()).astype(">f8")
    if kind == "large counts":
        return np.minimum(rng.zipf(1.2, cols), 2**40).astype(">f8")
    if kind == "heights":
        return (1000 + rng.integers(0, 512, cols) / 8).astype(">f4")
    if kind == "pairs":
        return rng.integers(0, 600, 2 * cols).astype(">u2")
    if kind == "shares":
        return (1 + rng.integers(0, 9, cols) / 7).astype(">f8")
    return (1 << rng.integers(0, 8, 8 * cols + rng.integers(8))).astype("u1")


KINDS = "counts", "constant", "large counts", "heights", "pairs", "shares", "directions"


def with_runs(rng, row, usual):
    """Some cells are repeated, about `usual` times; half of those become 0, as NULL is."""
    is_run = rng.random(row.size) < rng.choice([0.01, 0.2, 1])
    times = np.where(is_run, rng.geometric(1 / usual, row.size), 1)
    cells = np.where(is_run & (rng.random(row.size) < 0.5), 0, row).astype(row.dtype)
    return cells[times.cumsum().searchsorted(np.arange(row.size), "right")]


def check(seed, kind, cols, run=0):
    """The code is learnt from another row, which lacks some of this one's bytes."""
    rng = np.random.default_rng(seed)
    model, row = (row_of(rng, kind, cols) for _ in range(2))
    if run:
        row = with_runs(rng, row, run)
    framer = Framer.of(max(model.nbytes, row.nbytes))
    assert learn(framer, model.view("u1"), model.nbytes, model.itemsize)
    length = make_frame(framer, row.view("u1"), row.nbytes, row.itemsize)
    if length < row.nbytes:
        assert decoded(framer.frame[:length].tobytes(), row.nbytes) == row.tobytes()
    return length / row.nbytes


@given(st.integers(0, 2**32), st.sampled_from(KINDS), st.integers(SHORTEST // 4, 300))
def test_short_rows(seed, kind, cols):
    check(seed, kind, cols)


@given(
    st.integers(0, 2**32), st.sampled_from(KINDS), st.integers(SHORTEST // 4, 300), st.data()
)
def test_short_rows_with_runs(seed, kind, cols, data):
    check(seed, kind, cols, data.draw(st.integers(2, cols)))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("run", [2, 5, 40, 300, 3000, 30_000])
def test_long_rows_with_runs_shrink_and_come_back(kind, run):
    for seed in range(6):
        assert check(seed, kind, 40_001 + seed, run) < 0.9


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("cols", [1000, 8192, 8193, 8195, 2**17])
def test_long_rows_shrink_and_come_back(kind, cols):
    assert check(cols, kind, cols) < (0.3 if kind == "counts" else 0.9)
