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
    return (1 << rng.integers(0, 8, 8 * cols + rng.integers(8))).astype("u1")


KINDS = "counts", "constant", "large counts", "heights", "directions"


def check(seed, kind, cols):
    """The code is learnt from another row, which lacks some of this one's bytes."""
    rng = np.random.default_rng(seed)
    model, row = (row_of(rng, kind, cols) for _ in range(2))
    framer = Framer.of(max(model.nbytes, row.nbytes))
    assert learn(framer, model.view("u1"), model.nbytes, model.itemsize)
    length = make_frame(framer, row.view("u1"), row.nbytes, row.itemsize)
    if length < row.nbytes:
        assert decoded(framer.frame[:length].tobytes(), row.nbytes) == row.tobytes()
    return length / row.nbytes


@given(st.integers(0, 2**32), st.sampled_from(KINDS), st.integers(SHORTEST // 4, 300))
def test_short_rows(seed, kind, cols):
    check(seed, kind, cols)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("cols", [1000, 8192, 8193, 8195, 2**17])
def test_long_rows_shrink_and_come_back(kind, cols):
    assert check(cols, kind, cols) < (0.3 if kind == "counts" else 0.9)
