"""Compile every kernel that is not compiled yet: ``python -m thalweg.native.build``.

Importing numba and loading its cache would cost each run about half a second and
over 100 MB. So each kernel is turned into a small shared library here, once.
"""

import fcntl
import importlib
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from thalweg.native import cache
from thalweg.native.kernel import Kernel

_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
_dispatchers: dict[FunctionType, Any] = {}


def kernels() -> dict[str, Kernel[Any, Any]]:
    """Every kernel in the package, by name."""
    package = Path(__file__).resolve().parents[1]
    found = {}
    for path in sorted(package.rglob("*.py")):
        if "\n@kernel\n" in path.read_text(encoding="utf-8"):
            name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
            for value in vars(importlib.import_module(name)).values():
                if isinstance(value, Kernel):
                    found[value.name] = value
    return found


def dispatcher(function: FunctionType) -> Any:
    """A numba version of `function` that calls numba versions of its helpers."""
    import numba

    from thalweg.native import lowering

    if function not in _dispatchers:
        scope = dict(function.__globals__)
        for name in function.__code__.co_names:
            value = scope.get(name)
            if isinstance(value, FunctionType) and hasattr(value, "primitive"):
                scope[name] = getattr(lowering, value.primitive)
            elif isinstance(value, FunctionType) and hasattr(value, "compiled"):
                scope[name] = dispatcher(value)
        twin = FunctionType(function.__code__, scope, function.__name__)
        forced = getattr(function, "compiled", "") == "inline"
        _dispatchers[function] = numba.njit(forceinline=forced, **_OPTIONS)(twin)
    return _dispatchers[function]


def machine_code(kernel: Kernel[Any, Any], variant: int) -> bytes:
    """An object file for this processor that exports the kernel alone."""
    import llvmlite.binding as llvm
    import numba

    signature = tuple(
        numba.types.CPointer(numba.from_dtype(kind))
        if isinstance(kind, np.dtype)
        else numba.typeof(kind())
        for kind in kernel.variants[variant]
    )
    compiler = dispatcher(kernel.function)
    compiler.compile(signature)
    result = compiler.overloads[signature]
    module = llvm.parse_assembly(result.library.get_llvm_str())
    for value in (*module.functions, *module.global_variables):
        if value.name == result.fndesc.mangled_name:
            value.name = cache.SYMBOL
        elif not value.is_declaration:
            value.linkage = "internal"
    machine = llvm.Target.from_default_triple().create_target_machine(
        cpu=llvm.get_host_cpu_name(),
        features=llvm.get_host_cpu_features().flatten(),
        opt=3,
        reloc="pic",
        codemodel="small",
    )
    return bytes(machine.emit_object(module))


def _compile(name: str, variant: int, folder: Path) -> None:
    kernel = kernels()[name]
    with tempfile.TemporaryDirectory(dir=folder) as staging:
        made = Path(staging, kernel.stem(variant) + ".o")
        made.write_bytes(machine_code(kernel, variant))
        if linker := shutil.which("cc"):
            source, made = made, made.with_suffix(".so")
            command = [linker, "-shared", "-o", str(made), str(source), "-lm"]
            subprocess.run(command, check=True)
        if folder == cache.folders()[0]:  # Other versions may share the user's folder.
            for stale in folder.glob(f"{name}.{variant}-*"):
                stale.unlink()
        made.rename(folder / made.name)


def _writable_folder() -> Path:
    for folder in cache.folders():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / "lock").touch()
        except OSError:
            continue
        return folder
    print(f"Set XDG_CACHE_HOME to a writable folder: {folder} is not one.")
    sys.exit(1)


def _missing() -> list[tuple[str, int]]:
    return [
        (name, variant)
        for name, kernel in kernels().items()
        for variant in range(len(kernel.variants))
        if cache.find(kernel.stem(variant)) is None
    ]


def main() -> None:
    """Compile on up to four cores; a second caller waits for the first."""
    if not _missing():
        return
    folder = _writable_folder()
    with open(folder / "lock") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if todo := _missing():
            print(f"Compiling {len(todo)} kernels, once...", file=sys.stderr)
        workers = min(4, os.cpu_count() or 1)
        with ProcessPoolExecutor(workers, multiprocessing.get_context("fork")) as pool:
            for job in [pool.submit(_compile, *item, folder) for item in todo]:
                job.result()


if __name__ == "__main__":
    main()
