"""Where compiled kernels are kept, and loading them."""

import functools
import os
import sys
import threading
from collections.abc import Iterable
from typing import Any

from thalweg.errors import ThalwegError
from thalweg.native.fingerprint import digest
from thalweg.system import files, machine

SYMBOL = "thalweg_entry"
_HERE = os.path.dirname(os.path.realpath(__file__))
_lock = threading.Lock()
_keep_alive: list[Any] = []


def _text_of(name: str) -> str:
    with open(os.path.join(_HERE, name), encoding="utf-8") as file:
        return file.read()


@functools.cache
def folders(target: str) -> tuple[str, str]:
    """The package's own folder of kernels for a kind of processor, and the user's."""
    compiler = "".join(map(_text_of, ("compiler.py", "lowering.py", "eights_lowering.py")))
    tag = f"{machine.architecture()}-{target}-{digest(compiler.encode())}"
    return os.path.join(_HERE, "compiled", tag), os.path.join(machine.cache_folder(), tag)


def find(stem: str, targets: Iterable[str] = ()) -> str | None:
    """The compiled file of a kernel variant; by default, the fastest that runs here."""
    places = (folder for target in targets or machine.targets() for folder in folders(target))
    paths = (os.path.join(place, stem + suffix) for place in places for suffix in (".so", ".o"))
    return next(filter(os.path.exists, paths), None)


def locate(stem: str, targets: Iterable[str] = ()) -> str:
    """Like `find`, for a variant that has just been compiled."""
    if (path := find(stem, targets)) is None:
        raise ThalwegError(f"The kernel {stem} is missing after compiling")
    return path


def compile_missing(*modules: str) -> None:
    """Compile the package's kernels and those of `modules`.

    Another process does it, so that numba never weighs on this one.
    """
    import subprocess

    path = os.pathsep.join([os.path.dirname(os.path.dirname(_HERE)), *filter(None, sys.path)])
    done = subprocess.run(
        [sys.executable, "-m", "thalweg.native.build", *modules],
        env={**os.environ, "PYTHONPATH": path},
        stdout=subprocess.PIPE,
        text=True,
    )
    if done.returncode:
        raise ThalwegError(f"The kernels could not be compiled. {done.stdout.strip()}")


def _load_object(path: str) -> int:
    """Load an object file that was built where there is no linker."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_default_triple().create_target_machine()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target)
    engine.add_object_file(path)
    engine.finalize_object()
    _keep_alive.append(engine)
    return int(engine.get_function_address(SYMBOL))


def entry_point(stem: str) -> int:
    """The address of a kernel variant, compiled first if need be."""
    with _lock:
        if (path := find(stem)) is None:
            compile_missing(stem.rsplit(".", 2)[0])
            path = locate(stem)
        if path.endswith(".o"):
            return _load_object(path)
        return files.address_of(files.load_library(path)[SYMBOL])
