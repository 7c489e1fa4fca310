"""The kernels' fingerprints as the last build found them.

Working them out takes a run longer than loading the kernels does. So a build lists them, under
a digest of all the package's source. After any edit the list is passed over.
"""

import contextlib
import functools
import os
from collections.abc import Iterator, Mapping

from thalweg.native import cache
from thalweg.native.fingerprint import digest
from thalweg.system import machine

NAME = "fingerprints.txt"
_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))


def _sources_in(folder: str) -> Iterator[bytes]:
    for name in sorted(os.listdir(folder)):
        path = f"{folder}/{name}"
        if name.endswith(".py"):
            with open(path, "rb", buffering=0) as file:
                yield file.read()
        elif name not in ("__pycache__", "compiled") and os.path.isdir(path):
            yield from _sources_in(path)


def source_digest() -> str:
    """A digest of all the package's source as it is now."""
    return digest(b"\0".join(_sources_in(_PACKAGE)))


def _text_in(path: str) -> str:
    with contextlib.suppress(OSError, UnicodeError), open(path, encoding="utf-8") as file:
        return file.read()
    return ""


@functools.cache
def listed() -> Mapping[str, str]:
    """The fingerprint of each of the package's kernels by name; none if the source changed."""
    wanted = source_digest()
    for target in machine.targets():
        for folder in cache.folders(target):
            words = _text_in(os.path.join(folder, NAME)).split()
            if words[:1] == [wanted]:
                return dict(zip(words[1::2], words[2::2], strict=False))
    return {}


def write(source: str, fingerprints: Mapping[str, str], target: str) -> str | None:
    """List the package's kernels in the first of a target's folders that takes the file.

    `source` is the `source_digest` from before they were imported, as a build takes minutes.
    """
    lines = [source, *(" ".join(pair) for pair in sorted(fingerprints.items()))]
    text = "\n".join([*lines, ""])
    for folder in cache.folders(target):
        path = os.path.join(folder, NAME)
        with contextlib.suppress(OSError):
            if _text_in(path) != text:
                with open(draft := f"{path}.{os.getpid()}", "w", encoding="utf-8") as file:
                    file.write(text)
                os.replace(draft, path)
            return path
    return None
