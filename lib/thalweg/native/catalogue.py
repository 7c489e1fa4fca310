"""The kernels' fingerprints as the last build found them.

Working them out takes a run longer than loading the kernels does. So a build lists them, under
a digest of all the package's source. After any edit the list is passed over.
"""

import contextlib
import functools
import os
from collections.abc import Mapping
from pathlib import Path

from thalweg.native import cache
from thalweg.native.fingerprint import digest
from thalweg.system import machine

NAME = "fingerprints.txt"
_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))


def source_digest() -> str:
    """A digest of all the package's source as it is now."""
    sources = []
    for folder, folders, names in os.walk(_PACKAGE):
        folders[:] = sorted(set(folders) - {"__pycache__", "compiled"})
        for name in sorted(name for name in names if name.endswith(".py")):
            with open(os.path.join(folder, name), "rb", buffering=0) as file:
                sources.append(file.read())
    return digest(b"\0".join(sources))


def _text_in(folder: Path) -> str:
    with contextlib.suppress(OSError, UnicodeError):
        return (folder / NAME).read_text(encoding="utf-8")
    return ""


@functools.cache
def listed() -> Mapping[str, str]:
    """The fingerprint of each of the package's kernels by name; none if the source changed."""
    wanted = source_digest()
    for target in machine.targets():
        for folder in cache.folders(target):
            words = _text_in(folder).split()
            if words[:1] == [wanted]:
                return dict(zip(words[1::2], words[2::2], strict=False))
    return {}


def write(source: str, fingerprints: Mapping[str, str], target: str) -> Path | None:
    """List the package's kernels in the first of a target's folders that takes the file.

    `source` is the `source_digest` from before they were imported, as a build takes minutes.
    """
    lines = [source, *(" ".join(pair) for pair in sorted(fingerprints.items()))]
    text = "\n".join([*lines, ""])
    for folder in cache.folders(target):
        with contextlib.suppress(OSError):
            if _text_in(folder) != text:
                draft = folder / f"{NAME}.{os.getpid()}"
                draft.write_text(text, encoding="utf-8")
                draft.replace(folder / NAME)
            return folder / NAME
    return None
