"""The kernel that spells CSV gives Python's text, character for character."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thalweg.schedule.progress import Listener
from thalweg.schedule.work import Work
from thalweg.transfer.spelling import spelled
from thalweg.transfer.table_files import TableFile
from thalweg.transfer.tables import Table


def plainly(reals):
    return "".join(f"{x:.15g}\n" if x == x else "\n" for x in reals)


def text_of(reals):
    text = spelled({"x": "real"}, {"x": np.array(reals, float)})
    return text if text is None else text.tobytes().decode()


@given(
    st.lists(
        st.tuples(
            st.integers(1 - 10**15, 10**15 - 1),
            st.floats(-1e14, 1e14, width=64).filter(lambda x: x == 0 or abs(x) > 1e-8),
        ),
        min_size=1,
        max_size=20,
    )
)
def test_rows(rows):
    whole, reals = map(np.array, zip(*rows, strict=True))
    dates = np.full(len(rows), b"2000-02-30")
    columns = {"n": "integer", "x": "real", "d": "date", "none": "real"}
    text = spelled(columns, {"n": whole, "x": reals, "d": dates, "none": reals * np.nan})
    assert text.tobytes().decode() == "".join(f"{n},{x:.15g},2000-02-30,\n" for n, x in rows)


def test_a_million_reals_of_all_sizes_and_ties():
    rng = np.random.default_rng(0)
    tens = 10.0 ** np.arange(-240, 240)
    for reals in (
        rng.normal(size=300_000) * 10.0 ** rng.integers(-12, 15, 300_000).clip(None, 13),
        rng.random(300_000) * 10.0 ** rng.choice([*range(-240, 0), *range(30, 240)], 300_000),
        rng.integers(10**13, 10**15, 200_000) + rng.choice([0.5, 0.25, 0.75, 0.125], 200_000),
        rng.integers(0, 10**6, 200_000) / 10.0 ** rng.integers(0, 9, 200_000),
        np.r_[tens, np.nextafter(tens, 0), np.nextafter(tens, np.inf), -tens * (1 - 4e-16)],
        [0.0, -0.0, np.nan, 999999999999999.5, 0.00009999999999999999],
    ):
        assert text_of(reals) == plainly(reals)


@pytest.mark.parametrize("odd", [np.inf, -1e300, 5e-324, 1000000000000005.0])
def test_python_spells_what_the_kernel_cannot(tmp_path, odd):
    assert text_of([odd]) is None
    chunks = [
        {"n": np.array([n]), "x": np.array([x])} for n, x in ((1, 0.1), (2, odd), (2**62, 3.0))
    ]
    table = Table({"n": "integer", "x": "real"}, lambda: iter(chunks))
    with Work((1, 1), 64, 2, None, Listener()) as work:
        TableFile("t", str(tmp_path / "t.csv")).write(work, table)
    assert (tmp_path / "t.csv").read_text() == f"n,x\n1,0.1\n2,{odd:.15g}\n{2**62},3\n"
