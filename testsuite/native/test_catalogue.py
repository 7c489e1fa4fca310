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


def test_it_is_passed_over_after_an_edit_to_any_file(tmp_path, monkeypatch):
    """A copy's source is read once, or each time if there is no cache to note that in."""
    build.main()
    unwanted = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(CHECKOUT / "lib/thalweg", tmp_path / "thalweg", ignore=unwanted)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    program = (
        "from thalweg.native import catalogue as c;"
        "print(len(c.listed()), c._source_digest.cache_info().misses)"
    )

    def kernels_and_readings():
        said = subprocess.check_output([sys.executable, "-B", "-c", program], cwd=tmp_path)
        return tuple(map(int, said.split()))

    total = len(build.kernels())
    assert kernels_and_readings() == (total, 0)
    source = tmp_path / "thalweg/tree/order.py"
    source.touch()
    assert [kernels_and_readings(), kernels_and_readings()] == [(total, 1), (total, 0)]
    with monkeypatch.context() as context:
        context.setenv("XDG_CACHE_HOME", str(source))
        assert kernels_and_readings() == (total, 1)
    source.write_text(source.read_text().replace("END = 0", "END = 1"))
    assert [kernels_and_readings(), kernels_and_readings()] == [(0, 1), (0, 0)]
