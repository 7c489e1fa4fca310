"""Scratch folders are cleared only when their run is provably dead."""

import os
import pickle
import tempfile

import numpy as np
import pytest

from thalweg import ThalwegError
from thalweg.store.blocks import Store
from thalweg.store.scratch import Scratch, Tally
from thalweg.store.shared import SharedStore
from thalweg.system import machine


def test_the_usual_place_is_used_only_once_a_block_spills(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "place"))
    block = np.random.default_rng(0).random(50_000)

    def filled(scratch, capacity):
        store = Store(scratch, capacity, Tally())
        try:
            for number in range(3):
                store.put(("map", number), block)
            return store.get(("map", 0), block.dtype, last=True).copy()
        finally:
            store.close()

    scratch = Scratch(None)
    assert np.array_equal(filled(scratch, 10**7), block)
    with pytest.raises(ThalwegError, match=r"Cannot use scratch space in .*place"):
        filled(scratch, 0)
    (tmp_path / "place").mkdir()
    assert np.array_equal(filled(scratch, 0), block)
    assert [str(path) for path in (tmp_path / "place").iterdir()] == [scratch.path]
    scratch.close()
    assert not os.listdir(tmp_path / "place")


def test_only_a_dead_run_of_this_machine_is_cleared(tmp_path, monkeypatch):
    live, dead = Scratch(tmp_path), Scratch(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(machine, "identity", lambda: "another")
        foreign = Scratch(tmp_path)
    for run in (dead, foreign):  # A lock that is local to another machine looks the same.
        os.close(run._lock)
    Scratch(tmp_path).close()
    assert {str(path) for path in tmp_path.iterdir()} == {live.path, foreign.path}


def test_a_task_knows_a_lost_block_from_one_that_never_was(tmp_path):
    store = SharedStore(str(tmp_path), 0, Tally())
    store.put(("map", 9), np.arange(3))
    task = pickle.loads(pickle.dumps(store))
    next(tmp_path.glob("map/*")).unlink()
    assert task.get(("map", 8), np.dtype(int), False) is None
    with pytest.raises(ThalwegError, match=r"map/\d+ has vanished"):
        task.get(("map", 9), np.dtype(int), False)
