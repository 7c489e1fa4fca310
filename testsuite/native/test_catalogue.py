"""The list of fingerprints that a build leaves."""

import os
import shutil
import subprocess
import sys

import thalweg
from thalweg.native import build
from tools.install import CHECKOUT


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


def test_an_installed_copy_is_read_only_after_an_edit(tmp_path):
    build.main()
    unwanted = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(
        CHECKOUT / "lib/thalweg",
        tmp_path / "thalweg",
        ignore=unwanted,
        copy_function=shutil.copy,
    )
    program = (
        "from thalweg.native import catalogue as c;"
        "print(len(c.listed()), c._source_digest.cache_info().misses)"
    )

    def kernels_and_readings():
        said = subprocess.check_output([sys.executable, "-B", "-c", program], cwd=tmp_path)
        return tuple(map(int, said.split()))

    total = len(build.kernels())
    assert kernels_and_readings() == (total, 1)
    record = tmp_path / f"thalweg-{thalweg.__version__}.dist-info/RECORD"
    record.parent.mkdir()
    record.touch()
    assert kernels_and_readings() == (total, 0)
    source = tmp_path / "thalweg/tree/order.py"
    source.write_text(source.read_text().replace("END = 0", "END = 1"))
    assert kernels_and_readings() == (0, 1)
    source.write_text(source.read_text() + "\n")  # As if the list were an earlier release's.
    os.utime(source, (0, 0))
    assert kernels_and_readings()[0] == 0
