"""Compile every kernel that is not compiled yet: ``python -m thalweg.native.build``.

Importing numba and loading its cache would cost each run about half a second and
over 100 MB. So each kernel is turned into a small shared library here, once.
Arguments name modules outside the package that have kernels too.
"""

import contextlib
import importlib
import multiprocessing
import os
import sys
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from subprocess import CalledProcessError
from typing import Any, NamedTuple, NoReturn, TextIO

from thalweg.native import cache, catalogue, platforms
from thalweg.native.fingerprint import fingerprint
from thalweg.native.kernel import Kernel
from thalweg.native.platforms import PLATFORMS, Platform
from thalweg.system import files, locks, machine, memory

#: numba keeps all that it has compiled, so a worker grows to 2 or 3 GB.
_MOST_WORKERS, _WORKER_BYTES = 4, 3_500_000_000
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


class Batch(NamedTuple):
    """The kernels for one kind of processor on one system."""

    platform: Platform
    target: str
    #: Where they may be kept, best first; and where others are that would do as well.
    folders: Sequence[str]
    elsewhere: Sequence[str] = ()

    def lacks(self, form: Form) -> bool:
        """Whether something is still to be compiled."""
        kernel, variant = form
        return not cache.find(kernel.stem(variant), [*self.folders, *self.elsewhere])


def _keep(code: bytes, stem: str, batch: Batch, folder: Path) -> None:
    """Link an object file into a folder, in place of older forms of its kernel."""
    with tempfile.TemporaryDirectory(dir=folder) as staging:
        source = Path(staging, f"{stem}.o")
        source.write_bytes(code)
        made = platforms.link(source, batch.platform)
        # Without locks another process may have been quicker, and have loaded its file.
        if not (folder / made.name).exists():
            made.replace(folder / made.name)
    if folder == Path(batch.folders[0]):  # Other versions may share the user's folder.
        for path in folder.glob(f"{stem.rpartition('-')[0]}-*"):
            if path.stem != stem:
                with contextlib.suppress(OSError):  # Windows keeps a library that is in use.
                    path.unlink()


def _compile(name: str, variant: int, places: Sequence[tuple[Batch, Path]]) -> None:
    """numba's part, which takes longest, is done once for all batches."""
    os.environ.update(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="", NUMBA_DISABLE_JIT="0")
    os.environ["NUMBA_OPT"] = "0"  # It would optimise each helper again in each of its callers.
    os.environ["NUMBA_DISABLE_INTEL_SVML"] = "1"  # A run would not have that library.
    from thalweg.native.compiler import lowered, machine_code

    module, _, function = name.rpartition(".")
    kernel = getattr(importlib.import_module(module), function)
    code = lowered(kernel, variant)
    for batch, folder in places:
        made = machine_code(code, batch.platform, batch.target)
        _keep(made, kernel.stem(variant), batch, folder)


@contextlib.contextmanager
def _claimed(candidates: Sequence[str]) -> Iterator[Path]:
    """The first folder that can be written, once no other process compiles into it."""
    for folder in map(Path, candidates):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock = open(folder / "lock", "wb")  # noqa: SIM115
        except OSError:
            continue
        with lock:
            locks.lock(lock.fileno(), wait=True)
            yield folder
        return
    _refuse(f"Set XDG_CACHE_HOME to a writable folder: {candidates[-1]} is not one.")


def _show(done: int, total: int, screen: TextIO) -> None:
    if screen.isatty():
        bar = "#" * (30 * done // total)
        end = "\n" * (done == total)
        print(f"\r[{bar:30}] {done} of {total}", end=end, file=screen, flush=True)
    elif done and 10 * done // total > 10 * (done - 1) // total:
        print(f"{done} of {total}", file=screen)


def _cause(error: BaseException) -> str:
    """One line; for a linker, what it said."""
    said = (
        error.stderr.decode(errors="replace") if isinstance(error, CalledProcessError) else ""
    )
    return f"{type(error).__name__}: {said or error}".splitlines()[0]


def build(wanted: list[Form], batches: Sequence[Batch], screen: TextIO | None = None) -> None:
    """Compile what each batch lacks. Progress goes to `screen`, or to the standard error."""
    screen = screen or sys.stderr
    batches = [batch for batch in batches if any(map(batch.lacks, wanted))]
    with contextlib.ExitStack() as stack:
        places = [(batch, stack.enter_context(_claimed(batch.folders))) for batch in batches]
        lacking = ((form, [p for p in places if p[0].lacks(form)]) for form in wanted)
        if not (todo := [(*form, where) for form, where in lacking if where]):
            return
        targets = ", ".join(dict.fromkeys(batch.target for batch in batches))
        print(f"Compiling {len(todo)} kernels for {targets}, once...", file=screen)
        _show(0, len(todo), screen)
        fitting = max(1, memory.installed() // _WORKER_BYTES)
        workers = min(_MOST_WORKERS, fitting, machine.available_cores(), len(todo))
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
        stack.callback(pool.shutdown, cancel_futures=True)
        jobs = {pool.submit(_compile, k.name, n, where): k for k, n, where in todo}
        for done, job in enumerate(as_completed(jobs), 1):
            if error := job.exception():
                print(f"{jobs[job].name} failed for {targets} with {_cause(error)}")
                raise error
            _show(done, len(jobs), screen)


def _refuse(message: str) -> NoReturn:
    print(message)
    sys.exit(1)


def _targets(platform: Platform) -> list[str]:
    """Those that THALWEG_TARGETS names, or else all."""
    known = {name: name for name in machine.all_targets(platform.architecture)}
    given = os.environ.get("THALWEG_TARGETS", "").replace(",", " ").split() or list(known)
    if platform.architecture == machine.architecture():
        known["native"] = machine.targets()[0]
    if unknown := [name for name in given if name not in known]:
        _refuse(f"THALWEG_TARGETS may hold {', '.join(known)}, but not {unknown[0]}.")
    return list(dict.fromkeys(known[name] for name in given))


def batches_for(tag: str, home: Path) -> list[Batch]:
    """Those of a wheel with a tag in `PLATFORMS`, which are kept in the folder `home`.

    With no tag the wheel is for this system alone, and takes the kernels that run here.
    """
    if not tag:
        own = platforms.here()
        return [Batch(own, target, cache.folders(target)) for target in _targets(own)]
    if tag not in PLATFORMS:
        _refuse(f"A wheel may be for {', '.join(PLATFORMS)}, but not for {tag}.")
    if not platforms.zig():
        _refuse(f"A wheel for {tag} needs the Python package ziglang.")
    platform = PLATFORMS[tag]
    return [
        Batch(platform, target, [str(home / cache.folder_name(platform.architecture, target))])
        for target in _targets(platform)
    ]


def _list_kernels(source: tuple[str, ...], batch: Batch) -> str | None:
    fingerprints = {kernel.name: fingerprint(kernel.function) for kernel in kernels()}
    return catalogue.write(source, fingerprints, batch.folders)


def for_wheel(tag: str, home: Path) -> list[str]:
    """The kernels and their catalogues for a wheel; see `batches_for`."""
    source = catalogue.source_state()
    batches = batches_for(tag, home)
    wanted = forms()
    with files.terminal() as screen:  # pip hides a build's output until it has failed.
        build(wanted, batches, screen)
    made = [cache.locate(k.stem(n), batch.folders) for batch in batches for k, n in wanted]
    lists = [_list_kernels(source, batch) for batch in batches]
    return [*made, *filter(None, lists)]


def main(others: Sequence[str] = ()) -> None:
    """Compile for this processor."""
    source = catalogue.source_state()
    best = machine.targets()[0]
    batch = Batch(platforms.here(), best, cache.folders(best), cache.usable_folders())
    build(forms(others), [batch])
    _list_kernels(source, batch)


if __name__ == "__main__":
    from thalweg.native import build as named  # Workers must find functions by this name.

    named.main(sys.argv[1:])
