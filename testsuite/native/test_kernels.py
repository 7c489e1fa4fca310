"""Compiling kernels, compiling them again, and running them checked."""

import os
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

from thalweg.native import build, cache, platforms
from tools.install import CHECKOUT

KERNEL = """
from typing import NamedTuple
import numpy as np
import settings
from thalweg.native.kernel import inline, kernel
from thalweg.native.primitives import at
from thalweg.native.types import I64, State

SCALAR, TABLE = np.int64(1), np.array([10, 20])

class Pair(NamedTuple):
    values: I64
    place: int

class Tally(State):
    calls: int

@inline
def helper():
    return 1000

@kernel
def total(pair: Pair, tally: Tally) -> int:
    tally.calls += 1
    return at(pair.values, 1)[pair.place] + SCALAR + TABLE[1] + settings.CONSTANT + helper()
"""


def compiled(pattern):
    return [path for folder in cache.usable_folders() for path in Path(folder).glob(pattern)]


@pytest.fixture
def run(tmp_path):
    """Call a kernel of the user's own in a new process, with a copy of the compiled ones."""
    (tmp_path / "mine.py").write_text(KERNEL)
    (tmp_path / "settings.py").write_text("CONSTANT = 100")

    def call(place=0, **env):
        program = (
            "from mine import *; t = Tally(calls=4); "
            f"print(total(Pair(np.zeros(3, 'i8'), {place}), t), t.calls)"
        )
        env = os.environ | {"PYTHONPATH": str(CHECKOUT / "lib"), "THALWEG_CHECK": "0"} | env
        command = [sys.executable, "-B", "-c", program]
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    yield call
    for path in compiled("mine.*"):
        path.unlink()


def test_an_edit_to_anything_that_a_kernel_uses_compiles_it_again(run, tmp_path):
    assert run().stdout == "1121 5\n"
    assert "Compiling" not in run().stderr
    for file, old, new, result in (
        ("mine.py", "int64(1)", "int64(2)", 1122),
        ("mine.py", "20]", "30]", 1132),
        ("settings.py", "100", "200", 1232),
        ("mine.py", "1000", "2000", 2232),
    ):
        (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
        done = run()
        assert (done.stdout, "Compiling 1 kernels" in done.stderr) == (f"{result} 5\n", True)


def test_checked_kernels_catch_a_wrong_index(run):
    for place in (-1, 1):
        done = run(place, THALWEG_CHECK="1")
        assert (done.stdout, done.stderr) == ("1121 5\n", "")
    for place in (-2, 2):
        said = run(place, THALWEG_CHECK="1").stderr
        assert (
            f"IndexError: index {place} is outside an array that reaches from -1 to 1" in said
        )
        assert 'mine.py", line 25, in total' in said


@pytest.mark.posix("cc")
def test_a_linker_that_fails_is_not_needed(run, tmp_path):
    (tmp_path / "cc").write_text("#!/bin/sh\necho cannot find crti.o >&2; exit 1")
    (tmp_path / "cc").chmod(0o755)
    done = run(PATH=f"{tmp_path}:{os.environ['PATH']}")
    assert done.stdout == "1121 5\n"
    assert [path.suffix for path in compiled("mine.total*")] == [".o"]


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux has sched_setaffinity")
def test_workers_follow_affinity(tmp_path):
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        with (
            mock.patch.object(
                build, "ProcessPoolExecutor", side_effect=InterruptedError
            ) as pool,
            pytest.raises(InterruptedError),
        ):
            build.build(build.forms(), [build.Batch(platforms.here(), "any", [str(tmp_path)])])
    finally:
        os.sched_setaffinity(0, allowed)
    assert pool.call_args[0][0] == 1


@pytest.mark.parametrize("kernel", build.kernels(), ids=lambda kernel: kernel.name)
def test_a_kernel_is_short_of_arguments_and_says_what_it_does(kernel):
    assert len(kernel.hints) < 8
    assert kernel.__doc__
