"""Where compiled kernels are kept, and loading them."""

import functools
import os
import sys
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from thalweg.errors import ThalwegError
from thalweg.native.fingerprint import digest
from thalweg.system import files, machine

SYMBOL = "thalweg_entry"
_HERE = Path(__file__).resolve().parent
_lock = threading.Lock()
_keep_alive: list[Any] = []


@functools.cache
def folders(target: str) -> tuple[Path, Path]:
    """The package's own folder of kernels for a kind of processor, and the user's."""
    sources = (_HERE / name for name in ("compiler.py", "lowering.py", "eights_lowering.py"))
    compiler = "".join(path.read_text(encoding="utf-8") for path in sources).encode()
    tag = f"{machine.architecture()}-{target}-{digest(compiler)}"
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return _HERE / "compiled" / tag, user / "thalweg" / tag


def find(stem: str, targets: Iterable[str] = ()) -> Path | None:
    """The compiled file of a kernel variant; by default, the fastest that runs here."""
    places = (folder for target in targets or machine.targets() for folder in folders(target))
    paths = (folder / (stem + suffix) for folder in places for suffix in (".so", ".o"))
    return next((path for path in paths if path.exists()), None)


def locate(stem: str, targets: Iterable[str] = ()) -> Path:
    """Like `find`, for a variant that has just been compiled."""
    if (path := find(stem, targets)) is None:
        raise ThalwegError(f"The kernel {stem} is missing after compiling")
    return path


def compile_missing(*modules: str) -> None:
    """Compile the package's kernels and those of `modules`.

    Another process does it, so that numba never weighs on this one.
    """
    import subprocess

    path = os.pathsep.join([str(_HERE.parents[1]), *filter(None, sys.path)])
    done = subprocess.run(
        [sys.executable, "-m", "thalweg.native.build", *modules],
        env={**os.environ, "PYTHONPATH": path},
        stdout=subprocess.PIPE,
        text=True,
    )
    if done.returncode:
        raise ThalwegError(f"The kernels could not be compiled. {done.stdout.strip()}")


def _load_object(path: Path) -> int:
    """Load an object file that was built where there is no linker."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_default_triple().create_target_machine()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target)
    engine.add_object_file(str(path))
    engine.finalize_object()
    _keep_alive.append(engine)
    return int(engine.get_function_address(SYMBOL))


def entry_point(stem: str) -> int:
    """The address of a kernel variant, compiled first if need be."""
    with _lock:
        if (path := find(stem)) is None:
            compile_missing(stem.rsplit(".", 2)[0])
            path = locate(stem)
        if path.suffix == ".o":
            return _load_object(path)
        return files.address_of(files.load_library(str(path))[SYMBOL])
