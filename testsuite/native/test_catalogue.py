"""The list of fingerprints that a build leaves."""

import shutil
import subprocess
import sys

from thalweg.native import build, catalogue
from thalweg.native.fingerprint import fingerprint
from tools.install import CHECKOUT


def test_it_lists_what_would_be_worked_out():
    build.main()
    catalogue.listed.cache_clear()
    assert catalogue.listed() == {k.name: fingerprint(k.function) for k in build.kernels()}


def test_it_is_passed_over_after_an_edit_to_any_file(tmp_path):
    build.main()
    unwanted = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(CHECKOUT / "lib/thalweg", tmp_path / "thalweg", ignore=unwanted)

    def count():
        program = "from thalweg.native import catalogue; print(len(catalogue.listed()))"
        command = [sys.executable, "-B", "-c", program]
        return int(subprocess.check_output(command, cwd=tmp_path))

    assert count() == len(build.kernels())
    source = tmp_path / "thalweg/tree/order.py"
    source.touch()
    assert count() == len(build.kernels())
    source.write_text(source.read_text().replace("END = 0", "END = 1"))
    assert count() == 0
