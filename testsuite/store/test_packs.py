"""The files of a cluster: the latest block always wins, and damage is an error."""

import os
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from thalweg import ThalwegError
from thalweg.store.scratch import Tally
from thalweg.store.shared import SharedStore, remove

WORD = np.dtype(np.int64)
numbers = st.one_of(st.integers(0, 12), st.integers(2**40, 2**40 + 2))


def written(store, pairs):
    """What a task that puts some blocks returns."""
    task = pickle.loads(pickle.dumps(store))
    for number, value in pairs:
        task.put(("f", number), np.array([value]))
    return task.seal()


@given(
    st.lists(st.tuples(st.lists(numbers, max_size=6), st.booleans(), st.booleans()), max_size=9)
)
def test_only_registered_packs_count_and_stale_ones_go(tmp_path_factory, tasks):
    folder, expected, lost = tmp_path_factory.mktemp("packs"), {}, 0
    store = SharedStore(str(folder), 0, Tally())
    for value, (some, returns, refreshes) in enumerate(tasks):
        receipts = written(store, [(number, value) for number in some])
        store.register(receipts * returns)
        expected |= dict.fromkeys(some * returns, value)
        lost += len(receipts) * (not returns)
        store.refresh(["f"] * refreshes)
        remove(store.stale)
        for view in (store, pickle.loads(pickle.dumps(store))):
            found = {n: view.get(("f", n), WORD, True) for n in (*range(14), *expected)}
            assert {n: block[0] for n, block in found.items() if block is not None} == expected
        view.close()  # As a task does.
    store.refresh(["f"])
    remove(store.stale)
    assert len(list(folder.glob("f/*"))) == len(set(expected.values())) + lost


@pytest.mark.parametrize("size", [0, 20, 90])
def test_a_truncated_pack(tmp_path, size):
    store = SharedStore(str(tmp_path), 0, Tally())
    store.register(written(store, enumerate(range(3))))
    os.truncate(next(tmp_path.glob("f/*")), size)
    with pytest.raises(ThalwegError, match="is damaged"):
        store.get(("f", 0), WORD, False)
