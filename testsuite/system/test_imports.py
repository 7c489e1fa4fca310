"""A part of a package whose import is put off works as if it were there."""

import subprocess
import sys

import pytest

from filing import ENV

START = """
import sys
from concurrent.futures import ThreadPoolExecutor
from thalweg.files.launch import _ALGEBRA
from thalweg.system.imports import import_without

import_without("numpy", "linalg", _ALGEBRA)
import numpy as np

assert "numpy.linalg._linalg" not in sys.modules
"""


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
def test_any_first_use(use):
    program = f"{START}{use}\nprint(round(five, 9), np.linalg.norm([6, 8]))"
    assert subprocess.check_output([sys.executable, "-c", program], env=ENV) == b"5.0 10.0\n"
