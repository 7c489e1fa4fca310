"""The systems that kernels are compiled for, and making a library of an object file for each.

A kernel needs only a few functions of the C library, so Zig's linker, from the package
`ziglang`, can link it for any of these systems on any other.
"""

import contextlib
import importlib.util
import os
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

from thalweg.native.cache import SYMBOL
from thalweg.system import machine

_MATHS = (
    *("ceil", "floor", "nearbyint", "rint", "round", "trunc", "fmod", "pow", "exp", "exp2"),
    *("log", "log2", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
)
#: What the compiler may have a kernel call on Windows, by the system's library that has it.
_IMPORTED = {
    "ntdll": ["__chkstk"],
    "ucrtbase": [
        *("memcpy", "memmove", "memset", "memcmp"),
        *(name + size for name in _MATHS for size in ("", "f")),
    ],
}


class Platform(NamedTuple):
    """A system with a family of processors."""

    #: What `machine.architecture` says there.
    architecture: str
    #: LLVM's name for it, and Zig's. Without them it is this system, with its own linker.
    triple: str = ""
    zig_name: str = ""

    @property
    def is_windows(self) -> bool:
        """Whether its libraries are DLLs."""
        return self.architecture.startswith("win32")


#: By the tag of their wheels.
PLATFORMS = {
    "manylinux_2_17_x86_64": Platform(
        "linux-x86_64", "x86_64-unknown-linux-gnu", "x86_64-linux-gnu.2.17"
    ),
    "manylinux_2_17_aarch64": Platform(
        "linux-aarch64", "aarch64-unknown-linux-gnu", "aarch64-linux-gnu.2.17"
    ),
    "win_amd64": Platform("win32-amd64", "x86_64-pc-windows-msvc", "x86_64-windows"),
    "macosx_11_0_arm64": Platform("darwin-arm64", "arm64-apple-macosx11", "aarch64-macos.11.0"),
}


def zig() -> str | None:
    """Zig's program, if its package is installed."""
    spec = importlib.util.find_spec("ziglang")
    return os.path.join(os.path.dirname(spec.origin), "zig") if spec and spec.origin else None


def here() -> Platform:
    """This system. Windows has no linker of its own, so it uses Zig's if that is at hand."""
    own = Platform(machine.architecture())
    windows = PLATFORMS["win_amd64"]
    return windows if own.architecture == windows.architecture and zig() else own


def _run(*command: str | Path) -> None:
    subprocess.run(command, check=True, capture_output=True)


def _link_dll(source: Path, program: str) -> Path:
    """It has no start-up code, and takes the system's own functions, which are the quickest."""
    lists = [source.with_name(f"{library}.lib") for library in _IMPORTED]
    for path in lists:
        names = path.with_suffix(".def")
        lines = f"LIBRARY {path.stem}.dll", "EXPORTS", *_IMPORTED[path.stem]
        names.write_text("\n".join(lines))
        _run(program, "dlltool", "-m", "i386:x86-64", "-d", names, "-l", path)
    made = source.with_suffix(".dll")
    # Code with floats names `_fltused`, which is only a mark for Microsoft's start-up code.
    options = f"-export:{SYMBOL}", f"-alternatename:_fltused={SYMBOL}", f"-out:{made}"
    _run(program, "lld-link", "-dll", "-noentry", "-Brepro", *options, source, *lists)
    return made


def link(source: Path, platform: Platform) -> Path:
    """A shared library beside an object file; or that file, where a system has no linker."""
    made = source.with_suffix(".so")
    if platform.zig_name:
        program = zig()
        assert program is not None
        if platform.is_windows:
            return _link_dll(source, program)
        options = "-target", platform.zig_name, "-O2", "-s"
        _run(program, "cc", *options, "-shared", "-o", made, source, "-lm")
        return made
    if not platform.is_windows and (linker := shutil.which("cc")):
        with contextlib.suppress(OSError, subprocess.CalledProcessError):
            _run(linker, "-shared", "-o", made, source, "-lm")
            return made
    return source
