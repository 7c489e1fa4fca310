"""The layers of the library, which pyproject.toml lists."""

import graphlib
import shutil
import subprocess
import sys
from pathlib import Path

import grimp
import pytest

from tools.install import CHECKOUT


@pytest.mark.parametrize("upward", [False, True])
def test_imports_point_down(tmp_path, upward):
    shutil.copytree(
        CHECKOUT / "lib/thalweg",
        tmp_path / "thalweg",
        ignore=shutil.ignore_patterns("compiled"),
    )
    (tmp_path / "thalweg/route/extra.py").write_text(
        "import thalweg.transfer.source\n" * upward
    )
    command = [
        Path(sys.executable).with_name("lint-imports"),
        "--config",
        CHECKOUT / "pyproject.toml",
    ]
    done = subprocess.run(
        command, cwd=tmp_path, env={"PYTHONPATH": tmp_path}, capture_output=True, text=True
    )
    assert done.returncode == upward, done.stdout
    assert ("thalweg.route is not allowed to import thalweg.transfer" in done.stdout) == upward


def test_no_files_import_each_other_even_for_types():
    graph = grimp.build_graph("thalweg", cache_dir=None)
    imports = {
        name: graph.find_modules_directly_imported_by(name) - {name} for name in graph.modules
    }
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) > 300
