"""What the command leaves out of its imports works as if it were there."""

import subprocess
import sys

import pytest

from filing import ENV

START = """
import sys
from thalweg.files.launch import import_sparingly

import_sparingly()
from concurrent.futures import Future, ThreadPoolExecutor
import numpy as np

assert not {"numpy.linalg._linalg", "logging", "uuid", "tokenize"} & sys.modules.keys()
"""


def python(program):
    return subprocess.run(
        [sys.executable, "-c", START + program], env=ENV, capture_output=True, text=True
    )


@pytest.mark.parametrize(
    "use",
    [
        "five = np.linalg.norm([3, 4])",
        "five = np.polyfit([0, 1], [1, 6], 1)[0]",
        "from numpy.linalg import det; five = det([[5]])",
        "from numpy.linalg._linalg import norm; five = norm([3, 4])",
        "five = min(ThreadPoolExecutor(8).map(np.linalg.inv, [[[0.2]]] * 8))[0, 0]",
    ],
)
def test_any_first_use_of_algebra(use):
    done = python(f"{use}; print(round(five, 9), np.linalg.norm([6, 8]))")
    assert done.stdout == "5.0 10.0\n", done.stderr


def test_a_pool_still_logs():
    done = python("f = Future(); f.add_done_callback(lambda _: 1 / 0); f.set_result(1)")
    assert done.returncode == 0
    assert "ZeroDivisionError" in done.stderr


def test_source_can_still_be_read():
    done = python("import inspect; print(inspect.getsource(import_sparingly))")
    assert done.stdout.startswith("def import_sparingly"), done.stderr


def test_modules_are_found_where_python_finds_them():
    program = """
import thalweg.files.command
from importlib.machinery import PathFinder

names = [name for name, one in sys.modules.items() if getattr(one, "__spec__", None)]
for name in (name for name in names if name.startswith(("thalweg.", "numpy.", "click."))):
    found = PathFinder.find_spec(name, sys.modules[name.rpartition(".")[0]].__path__)
    print(found == sys.modules[name].__spec__)
"""
    done = python(program)
    assert set(done.stdout.split()) == {"True"}, done.stderr
