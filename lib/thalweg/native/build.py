"""Compile every kernel that is not compiled yet: ``python -m thalweg.native.build``.

Importing numba and loading its cache would cost each run about half a second and
over 100 MB. So each kernel is turned into a small shared library here, once.
Arguments name modules outside the package that have kernels too.
"""

import contextlib
import importlib
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any, TextIO

from thalweg.native import cache, catalogue
from thalweg.native.fingerprint import fingerprint
from thalweg.native.kernel import Kernel
from thalweg.system import files, machine

#: Each worker takes about 350 MB.
_MOST_WORKERS = 4
#: A kernel, and one of its variants.
Form = tuple[Kernel[Any, Any], int]


def kernels(others: Iterable[str] = ()) -> list[Kernel[Any, Any]]:
    """Every kernel in the package, and in `others` modules."""
    package = Path(__file__).resolve().parents[1]
    names = set(others)
    for path in package.rglob("*.py"):
        if "\n@kernel\n" in path.read_text(encoding="utf-8"):
            names.add(".".join(path.relative_to(package.parent).with_suffix("").parts))
    values = (v for name in sorted(names) for v in vars(importlib.import_module(name)).values())
    return list({value.name: value for value in values if isinstance(value, Kernel)}.values())


def forms(others: Iterable[str] = ()) -> list[Form]:
    """All that is compiled."""
    return [(kernel, variant) for kernel in kernels(others) for variant in kernel.variants]


def link(source: Path) -> Path:
    """A shared library made of an object file, or that file if nothing here can link it."""
    if linker := shutil.which("cc"):
        made = source.with_suffix(".so")
        command = [linker, "-shared", "-o", str(made), str(source), "-lm"]
        with contextlib.suppress(OSError, subprocess.CalledProcessError):
            subprocess.run(command, check=True, capture_output=True)
            return made
    return source


def folders(target: str) -> list[Path]:
    """Those of `cache`, which does without pathlib so that a run starts sooner."""
    return [Path(folder) for folder in cache.folders(target)]


def _compile(name: str, variant: int, target: str, folder: Path) -> None:
    os.environ.update(NUMBA_CPU_NAME=target, NUMBA_CPU_FEATURES="", NUMBA_DISABLE_JIT="0")
    os.environ["NUMBA_OPT"] = "0"  # It would optimise each helper again in each of its callers.
    os.environ["NUMBA_DISABLE_INTEL_SVML"] = "1"  # A run would not have that library.
    from thalweg.native.compiler import machine_code

    module, _, function = name.rpartition(".")
    kernel = getattr(importlib.import_module(module), function)
    with tempfile.TemporaryDirectory(dir=folder) as staging:
        source = Path(staging, kernel.stem(variant) + ".o")
        source.write_bytes(machine_code(kernel, variant, target))
        made = link(source)
        # Without locks another process may have been quicker, and have loaded its file.
        if not (folder / made.name).exists():
            made.replace(folder / made.name)
    if folder == folders(target)[0]:  # Other versions may share the user's folder.
        for path in folder.glob(f"{name}.{variant}-*"):
            if path.stem != made.stem:
                with contextlib.suppress(OSError):  # Windows keeps a library that is in use.
                    path.unlink()


@contextlib.contextmanager
def _claimed(candidates: Sequence[Path]) -> Iterator[Path]:
    """The first folder that can be written, once no other process compiles into it."""
    for folder in candidates:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock = open(folder / "lock", "wb")  # noqa: SIM115
        except OSError:
            continue
        with lock:
            files.lock(lock.fileno(), wait=True)
            yield folder
        return
    print(f"Set XDG_CACHE_HOME to a writable folder: {candidates[-1]} is not one.")
    sys.exit(1)


def _show(done: int, total: int, screen: TextIO) -> None:
    if screen.isatty():
        bar = "#" * (30 * done // total)
        end = "\n" * (done == total)
        print(f"\r[{bar:30}] {done} of {total}", end=end, file=screen, flush=True)
    elif done and 10 * done // total > 10 * (done - 1) // total:
        print(f"{done} of {total}", file=screen)


def build(
    wanted: list[Form],
    targets: Sequence[str],
    candidates: Sequence[Path],
    screen: TextIO | None = None,
) -> None:
    """Compile for the first of `targets` what is compiled for none of them.

    Progress goes to `screen`, by default the standard error.
    """
    screen = screen or sys.stderr

    def missing() -> list[Form]:
        return [
            (k, variant) for k, variant in wanted if not cache.find(k.stem(variant), targets)
        ]

    if not missing():
        return
    with _claimed(candidates) as folder:
        if not (todo := missing()):
            return
        print(f"Compiling {len(todo)} kernels for {targets[0]}, once...", file=screen)
        _show(0, len(todo), screen)
        workers = min(_MOST_WORKERS, machine.available_cores(), len(todo))
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
        try:
            jobs = {pool.submit(_compile, k.name, n, targets[0], folder): k for k, n in todo}
            for done, job in enumerate(as_completed(jobs), 1):
                if error := job.exception():
                    cause = f"{type(error).__name__}: {error}".splitlines()[0]
                    print(f"{jobs[job].name} failed for {targets[0]} with {cause}")
                    raise error
                _show(done, len(jobs), screen)
        finally:
            pool.shutdown(cancel_futures=True)


def _chosen(names: str) -> list[str]:
    """The targets that a value of THALWEG_TARGETS stands for."""
    known = {name: name for name in machine.all_targets()} | {"native": machine.targets()[0]}
    given = names.replace(",", " ").split() or machine.all_targets()
    if unknown := [name for name in given if name not in known]:
        print(f"THALWEG_TARGETS may hold {', '.join(known)}, but not {unknown[0]}.")
        sys.exit(1)
    return list(dict.fromkeys(known[name] for name in given))


def _list_kernels(source: tuple[str, ...], target: str) -> str | None:
    return catalogue.write(source, {k.name: fingerprint(k.function) for k in kernels()}, target)


def for_wheel() -> list[str]:
    """The kernels and their catalogue for each target in THALWEG_TARGETS, or else for all."""
    source = catalogue.source_state()
    targets = _chosen(os.environ.get("THALWEG_TARGETS", ""))
    wanted = forms()
    with files.terminal() as screen:  # pip hides a build's output until it has failed.
        for target in targets:
            build(wanted, [target], folders(target), screen)
    made = [cache.locate(k.stem(n), [target]) for target in targets for k, n in wanted]
    lists = [_list_kernels(source, target) for target in targets]
    return [*made, *filter(None, lists)]


def main(others: Sequence[str] = ()) -> None:
    """Compile for this processor."""
    source = catalogue.source_state()
    targets = machine.targets()
    build(forms(others), targets, folders(targets[0]))
    _list_kernels(source, targets[0])


if __name__ == "__main__":
    from thalweg.native import build as named  # Workers must find functions by this name.

    named.main(sys.argv[1:])
