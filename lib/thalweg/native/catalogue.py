"""The kernels' fingerprints as the last build found them.

Working them out takes a run longer than loading the kernels does. So a build lists them, under
a digest of all the package's source. After any edit the list is passed over. The source is
read only if the files' sizes or times have changed, as installing does, and then only once.
"""

import contextlib
import functools
import operator
import os
from collections.abc import Iterator, Mapping

from thalweg.native import cache
from thalweg.native.fingerprint import digest
from thalweg.system import machine

NAME = "fingerprints.txt"
_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))


def _sources_in(folder: str) -> Iterator[os.DirEntry[str]]:
    with os.scandir(folder) as entries:
        ordered = sorted(entries, key=operator.attrgetter("name"))
    for entry in ordered:
        if entry.name.endswith(".py"):
            yield entry
        elif entry.name not in ("__pycache__", "compiled") and entry.is_dir():
            yield from _sources_in(entry.path)


def _source_stamp() -> str:
    """A digest of the sizes and times of the package's files, which a copy may change."""
    statuses = (entry.stat() for entry in _sources_in(_PACKAGE))
    return digest(repr([(one.st_size, one.st_mtime_ns) for one in statuses]).encode())


@functools.cache
def _source_digest(stamp: str) -> str:
    """A digest of all the package's source, while it has that stamp."""
    return digest("\0".join(_text_in(entry.path) for entry in _sources_in(_PACKAGE)).encode())


def source_state() -> tuple[str, str]:
    """The stamp and the digest of the package's source as it is now."""
    return (stamp := _source_stamp()), _source_digest(stamp)


def _text_in(path: str) -> str:
    with contextlib.suppress(OSError, UnicodeError), open(path, encoding="utf-8") as file:
        return file.read()
    return ""


def _noted_digest(stamp: str) -> str:
    """`_source_digest`, which the user's cache keeps for each copy of the package."""
    path = os.path.join(machine.cache_folder(), "sources", digest(os.fsencode(_PACKAGE)))
    words = _text_in(path).split()
    if words[:1] + words[2:] == [stamp, "."]:
        return words[1]
    with contextlib.suppress(OSError):
        os.makedirs(os.path.dirname(path), exist_ok=True)
        with open(path, "w", encoding="utf-8") as file:
            file.write(f"{stamp} {_source_digest(stamp)} .")  # The stop shows that it is whole.
    return _source_digest(stamp)


@functools.cache
def listed() -> Mapping[str, str]:
    """The fingerprint of each of the package's kernels by name; none if the source changed."""
    stamp = _source_stamp()
    for target in machine.targets():
        for folder in cache.folders(target):
            words = _text_in(os.path.join(folder, NAME)).split()
            if words[:1] == [stamp] or (words and words[1:2] == [_noted_digest(stamp)]):
                return dict(zip(words[2::2], words[3::2], strict=False))
    return {}


def write(source: tuple[str, str], fingerprints: Mapping[str, str], target: str) -> str | None:
    """List the package's kernels in the first of a target's folders that takes the file.

    `source` is the `source_state` from before they were imported, as a build takes minutes.
    """
    lines = [*source, *(" ".join(pair) for pair in sorted(fingerprints.items()))]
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
