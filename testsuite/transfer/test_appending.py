"""Appending runs to files on several threads."""

import os
import random
import time

import numpy as np
import pytest

from squeeze import squeezed
from thalweg.errors import ThalwegError
from thalweg.schedule import work as scheduling
from thalweg.schedule.progress import Listener
from thalweg.schedule.work import Work
from thalweg.store.tasks import Task
from thalweg.store.values import typed
from thalweg.transfer.appending import Coder, OpenFile, Part, Runs, render_and_append

RUNS = 40


def python_task(work, function):
    """A task that calls a function of a tile's number."""
    tiling = work.tiling

    def block(tile):
        function(tile)
        return np.zeros(tiling.block_shape, np.uint8)

    layer = work.layer(np.uint8, 0)
    return Task(tiling, scheduling._keep_values, typed(tiling, block, np.uint8), layer)


def append(tmp_path, threads, spoil=lambda file, run: None):
    """Run `n` is 1 + n bytes, and needs 1 + n tiles. Some items are slow."""
    (tmp_path / "file").write_bytes(b"head")
    file = OpenFile("the file", str(tmp_path / "file"))
    sizes, rendered, dawdle = np.zeros(RUNS, np.int64), set(), random.Random(threads)

    def render(tile):
        time.sleep(dawdle.choice([0, 0, 0.003]))
        rendered.add(tile)

    def new_coder():
        part = Part.of(RUNS, sizes)

        def code(run):
            assert rendered >= set(range(run + 1))
            assert part.used[0] == 0
            time.sleep(dawdle.choice([0, 0, 0.003]))
            spoil(file, run)
            part.data[:] = run
            sizes[run] = part.used[0] = 1 + run

        return Coder(python_task(work, code), [part])

    runs = Runs(np.arange(RUNS + 1), 1 + np.arange(RUNS))
    try:
        with squeezed(2), Work((10, 16), 100, threads, str(tmp_path), Listener()) as work:
            render_and_append(work, python_task(work, render), runs, [file], new_coder)
    finally:
        file.close()


@pytest.mark.parametrize("threads", [1, 2, 3, 8])
def test_runs_wait_for_their_tiles_and_coders_and_lie_in_order(tmp_path, threads):
    append(tmp_path, threads)
    expected = b"".join(bytes([n]) * (1 + n) for n in range(RUNS))
    assert (tmp_path / "file").read_bytes() == b"head" + expected


@pytest.mark.parametrize("threads", [1, 2, 8])
@pytest.mark.parametrize("first", [0, 1, RUNS - 1])
def test_a_failed_write_is_raised_on_whichever_thread(tmp_path, threads, first):
    def fill_the_disk(file, run):
        if run == first:
            with open("/dev/full", "wb") as full:
                os.dup2(full.fileno(), file.number)

    with pytest.raises(ThalwegError, match="Cannot write the file: No space left"):
        append(tmp_path, threads, fill_the_disk)


@pytest.mark.parametrize("threads", [1, 2, 8])
def test_of_several_errors_the_first_is_raised_and_no_thread_waits_on(tmp_path, threads):
    def refuse(file, run):
        if run >= 7:
            time.sleep(0.02 * (run == 7))
            raise ThalwegError(f"run {run} is refused")

    with pytest.raises(ThalwegError, match="run 7 is refused"):
        append(tmp_path, threads, refuse)
