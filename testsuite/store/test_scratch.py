"""Scratch folders are cleared only when their run is provably dead."""

import os
import pickle

import numpy as np
import pytest

from thalweg import ThalwegError
from thalweg.store.scratch import Scratch, Tally
from thalweg.store.shared import SharedStore
from thalweg.system import machine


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
    next(tmp_path.glob("map/*")).unlink()
    task = pickle.loads(pickle.dumps(store))
    assert task.get(("map", 8), np.dtype(int), False) is None
    with pytest.raises(ThalwegError, match=r"map/\d+ has vanished"):
        task.get(("map", 9), np.dtype(int), False)
