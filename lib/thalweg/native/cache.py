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
def _compiler_digest() -> str:
    compiler = "".join(map(_text_of, ("compiler.py", "lowering.py", "eights_lowering.py")))
    return digest(compiler.encode())


def folder_name(architecture: str, target: str) -> str:
    """That of the kernels for a kind of processor on a system; it changes with the compiler."""
    return f"{architecture}-{target}-{_compiler_digest()}"


@functools.cache
def folders(target: str) -> tuple[str, str]:
    """The package's own folder of kernels for a kind of processor, and the user's."""
    name = folder_name(machine.architecture(), target)
    return os.path.join(_HERE, "compiled", name), os.path.join(machine.cache_folder(), name)


def usable_folders() -> list[str]:
    """All whose kernels run here, the fastest first."""
    return [folder for target in machine.targets() for folder in folders(target)]


def find(stem: str, places: Iterable[str] = ()) -> str | None:
    """The compiled file of a kernel variant in some folders, by default the usable ones."""
    bases = (os.path.join(place, stem) for place in places or usable_folders())
    paths = (base + ending for base in bases for ending in (".so", ".dll", ".o"))
    return next(filter(os.path.exists, paths), None)


def locate(stem: str, places: Iterable[str] = ()) -> str:
    """Like `find`, for a variant that has just been compiled."""
    if (path := find(stem, places)) is None:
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
        errors="replace",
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
