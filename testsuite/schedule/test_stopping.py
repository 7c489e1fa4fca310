"""A run that is stopped does not wait for its long tasks."""

import subprocess
import sys
import threading

import numpy as np
import pytest

import thalweg
from filing import ENV
from thalweg.native.kernel import KernelStopped
from thalweg.schedule import relax
from thalweg.schedule.progress import Listener
from thalweg.schedule.work import Work


def test_a_task_ends_at_its_next_block():
    begun = threading.Event()
    with Work((9, 9), 300, 1, None, Listener()) as work:
        layer = work.layer(np.uint8, 0)

        def endless():
            while True:
                layer.get(0)
                begun.set()

        task = work.pool.submit(endless)
        begun.wait()
    assert isinstance(task.exception(), KernelStopped)


@pytest.mark.parametrize("flats", ["shortest", "trunk"])
def test_a_search_across_tiles_ends_at_its_next_tile(monkeypatch, flats):
    real = relax._relax_group
    monkeypatch.setattr(relax, "_relax_group", lambda a, stop, job: real(a, stop + 1, job))
    with pytest.raises(KernelStopped):
        thalweg.terraflow(np.ones((9, 9)), "direction", flats=flats)


def test_a_signal_that_arrives_in_a_destructor_still_stops_the_run():
    program = """
import signal
from concurrent.futures import Future
from thalweg.jobs.command import attempt
from thalweg.system.threads import result_of

class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGTERM)

def run(stack):
    Doomed()
    result_of(Future())

print(attempt(run))
"""
    done = subprocess.run(
        [sys.executable, "-c", program], env=ENV, capture_output=True, text=True, timeout=60
    )
    assert (done.stdout, done.stderr) == ("Stopped by SIGTERM; no output was changed\n", "")
