"""The library without fork, fcntl, pread, /proc, or symbols from LZ4 and the C library."""

import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bare
from terrains import terrain
from thalweg.native import cache
from tools.install import CHECKOUT

JOBS = """
import json, pathlib, sys
import numpy as np
import thalweg
from squeeze import squeezed

z, found = np.load("z.npy"), {}
jobs = {
    "terraflow": dict(outputs=["filled", "direction", "accumulation", "swatershed", "tci"]),
    "pflood": dict(outputs=["filled", "direction", "watershed"]),
    "emflow": dict(outputs=["filled", "direction", "accumulation"]),
    "pfafstetter": dict(outputs=["output", "basin"]),
}
for job, options in jobs.items():
    with squeezed(13, 8000):
        maps = getattr(thalweg, job)(elevation=z, stats=(stats := {}), **options)
    pathlib.Path(f"{job}.json").write_text(json.dumps(stats))
    found |= {f"{job} {name}": cells for name, cells in maps.items()}
with squeezed(13, 8000), thalweg.Flow.from_elevation(z) as flow:
    outlet = divmod(np.nanargmax(found["emflow accumulation"]), z.shape[1])
    [outline] = flow.delineate(outlets=[outlet], snap=5)["geometry"]
    found["basin"] = np.frombuffer(outline, np.uint8)
np.savez(sys.argv[1], **found)
"""
#: Run after a line that makes `fault`, which every read from a scratch file then calls.
FAULTY = """
import numpy as np
from thalweg.store.rows import move_rows
from thalweg.system import files, signals

signals.catch()
file, real = files.create("rows"), files.read_at
files.read_at = lambda *arguments: fault() or real(*arguments)
move_rows(file, "rows", 0, 8, np.ones((2, 1)), True)
move_rows(file, "rows", 0, 8, np.ones((2, 1)), False)
"""


@pytest.fixture
def python(tmp_path):
    """Run a program in a Python that is bare, unless told otherwise."""
    path = os.pathsep.join(str(CHECKOUT / name) for name in ("lib", "testsuite"))
    usual = os.environ | {"PYTHONPATH": path, "THALWEG_CHECK": "0"}

    def run(program, *arguments, stripped=True):
        env = bare.environment(tmp_path, usual) if stripped else usual
        command = [sys.executable, "-c", program, *arguments]
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    return run


@pytest.mark.parametrize(
    "program",
    [
        "import fcntl",
        "from os import fork",
        "from os import pread",
        "open('/proc/cpuinfo')",
        "import os; os.readlink('/proc/self')",
        "import ctypes; ctypes.CDLL(None).pread",
        "import ctypes, lz4.block._block as b; ctypes.CDLL(b.__file__).LZ4_decompress_safe",
    ],
)
@pytest.mark.posix("such names to begin with")
def test_a_bare_python_lacks_what_a_usual_one_has(python, program):
    assert python(program, stripped=False).returncode == 0
    assert python(program).returncode == 1


def test_every_job_spills_and_gives_the_same_bits(python, tmp_path):
    np.save(tmp_path / "z.npy", terrain(3, 90, 110, "terraces", "blobs"))
    for name in ("usual", "bare"):
        done = python(JOBS, name, stripped=name == "bare")
        assert (done.returncode, done.stderr) == (0, "")
    counts = {path.stem: json.loads(path.read_text()) for path in tmp_path.glob("*.json")}
    assert len(counts) == 4
    assert all(count["scratch_bytes_read"] > 0 for count in counts.values())
    assert counts["pflood"]["page_loads"] > 0
    with np.load(tmp_path / "usual.npz") as usual, np.load(tmp_path / "bare.npz") as found:
        assert len(usual) == 14
        assert [n for n in usual if usual[n].tobytes() != found[n].tobytes()] == []


def test_blocks_are_still_compressed(python):
    program = (
        "import numpy as np; from thalweg.store import codec\n"
        "packed = codec.encode(np.arange(9999))\n"
        "print(packed.size, codec.decode(packed, np.dtype('i8'), '').sum())"
    )
    size, total = map(int, python(program).stdout.split())
    assert size < 9999
    assert total == sum(range(9999))


@pytest.mark.parametrize(
    ("fault", "said"),
    [
        ("os.read(-1, 1)", "Bad file descriptor"),
        ("bytes(2**62)", os.strerror(errno.ENOMEM)),
        ("signal.raise_signal(signal.SIGTERM)", "Interrupted: SIGTERM"),
    ],
)
def test_a_fault_or_a_signal_inside_a_kernels_read_is_not_lost(python, fault, said):
    done = python(f"import os, signal; fault = lambda: {fault}\n{FAULTY}")
    assert done.stderr.splitlines()[-1].endswith(said)
    assert "Exception ignored" not in done.stderr


def test_a_kernel_is_compiled(python, tmp_path):
    (tmp_path / "unusual.py").write_text(
        "from thalweg.native.kernel import kernel\n"
        "@kernel\ndef twice(n: int) -> int:\n    return 2 * n\n"
    )
    done = python("import os, sys; sys.path += [os.getcwd()]; from unusual import *; twice(4)")
    made = [p for folder in cache.usable_folders() for p in Path(folder).glob("unusual.twice*")]
    for path in made:
        path.unlink()
    assert (done.returncode, len(made)) == (0, 1), done.stderr
