"""The checksum of a file, against its definition."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from thalweg.store.checksums import Span, checksum_of, file_checksum


@given(st.integers(0, 10**6), st.integers(0, 9000))
def test_a_checksum_is_the_same_however_a_file_is_cut(tmp_path_factory, seed, size):
    rng = np.random.default_rng(seed)
    data = rng.integers(0, 256, size, np.uint8)
    words = np.frombuffer(data.tobytes() + bytes(-size % 8), "u8").tolist()
    plain = sum(
        word * (2 * (i // 512) + 1) * 0x2545F4914F6CDD1D for i, word in enumerate(words)
    )
    start, end = sorted(rng.integers(0, size + 1, 2).tolist())
    span = Span(start, end, checksum_of(data[start:end].copy(), end - start, start))
    data[start:end] = 0
    (path := tmp_path_factory.mktemp("sum") / "data").write_bytes(data)
    with open(path, "rb") as file:
        assert file_checksum(file.fileno(), size, [span]) == plain % 2**64
