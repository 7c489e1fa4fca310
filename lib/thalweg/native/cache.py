"""Where compiled kernels are kept, and loading them."""

import ctypes
import functools
import os
import sys
import threading
import zlib
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

from thalweg.errors import ThalwegError

SYMBOL = "thalweg_entry"
_HERE = Path(__file__).resolve().parent
_lock = threading.Lock()
_keep_alive: list[Any] = []


def _digest(data: bytes) -> str:
    return f"{zlib.crc32(data):08x}{zlib.adler32(data):08x}"


@functools.cache
def folders() -> tuple[Path, Path]:
    """The package's own folder of kernels, and the user's for when it is read-only.

    Both are specific to the processor, as kernels use all of its instructions.
    """
    processor = os.uname().machine
    if os.path.exists("/proc/cpuinfo"):
        with open("/proc/cpuinfo") as lines:
            processor += next((x for x in lines if x.startswith(("flags", "Feat"))), "")
    compiler = b"".join((_HERE / f).read_bytes() for f in ("build.py", "lowering.py"))
    tag = f"{sys.implementation.cache_tag}-{_digest(processor.encode() + compiler)}"
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    return _HERE / "compiled" / tag, user / "thalweg" / tag


def _describe(code: CodeType, scope: dict[str, Any], seen: set[Any]) -> Iterator[str]:
    yield f"{code.co_code!r}{code.co_names}"
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _describe(constant, scope, seen)
        elif constant is not None and not isinstance(constant, str):
            yield repr(constant)
    for name in code.co_names:
        value = scope.get(name)
        if isinstance(value, int | float | tuple):
            yield repr(value)
        elif isinstance(value, FunctionType) and value not in seen:
            seen.add(value)
            yield from _describe(value.__code__, value.__globals__, seen)


def fingerprint(function: FunctionType, salt: str) -> str:
    """A digest of a function with every function and constant it reaches."""
    parts = _describe(function.__code__, function.__globals__, set())
    return _digest((salt + "".join(parts)).encode())


def find(stem: str) -> Path | None:
    """The compiled file of a kernel variant, if there is one."""
    paths = (f / (stem + suffix) for f in folders() for suffix in (".so", ".o"))
    return next((path for path in paths if path.exists()), None)


def compile_missing() -> None:
    """Compile in another process, so that numba never weighs on this one."""
    import subprocess

    path = os.pathsep.join([str(_HERE.parents[1]), *filter(None, sys.path)])
    done = subprocess.run(
        [sys.executable, "-m", "thalweg.native.build"],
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
    machine = llvm.Target.from_default_triple().create_target_machine()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(str(path))
    engine.finalize_object()
    _keep_alive.append(engine)
    return int(engine.get_function_address(SYMBOL))


def entry_point(stem: str) -> int:
    """The address of a kernel variant, compiled first if need be."""
    with _lock:
        if find(stem) is None:
            compile_missing()
        path = find(stem)
        if path is None:
            raise ThalwegError(f"The kernel {stem} is missing after compiling")
        if path.suffix == ".o":
            return _load_object(path)
        return address_of(ctypes.CDLL(str(path)), SYMBOL)


def address_of(library: ctypes.CDLL, name: str) -> int:
    """The address of a C function."""
    return ctypes.cast(library[name], ctypes.c_void_p).value or 0
