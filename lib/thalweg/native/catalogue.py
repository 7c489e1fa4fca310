"""The kernels' fingerprints as the last build found them.

Working them out takes a run longer than loading the kernels does. So a build lists them, under
a digest of all the package's source. After any edit the list is passed over. The source is
read only if the files' sizes or times have changed, other than by installing a wheel.
"""

import contextlib
import functools
import operator
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import thalweg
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


class _Look(NamedTuple):
    """What is known of the package's files without reading them."""

    #: Digests of their sizes and times, which a copy may change; and of their sizes alone.
    stamp: str
    sizes: str
    #: When any was changed last.
    latest: int


def _look() -> _Look:
    statuses = [entry.stat() for entry in _sources_in(_PACKAGE)]
    sizes = [one.st_size for one in statuses]
    times = [one.st_mtime_ns for one in statuses]
    return _Look(
        digest(repr([sizes, times]).encode()), digest(repr(sizes).encode()), max(times)
    )


def _is_as_installed(look: _Look) -> bool:
    """Whether no file is later than the record that an installer writes last."""
    with contextlib.suppress(OSError):
        record = os.path.join(f"{_PACKAGE}-{thalweg.__version__}.dist-info", "RECORD")
        return look.latest <= os.stat(record).st_mtime_ns
    return False


@functools.cache
def _source_digest(stamp: str) -> str:
    """A digest of all the package's source, while it has that stamp."""
    return digest("\0".join(_text_in(entry.path) for entry in _sources_in(_PACKAGE)).encode())


def source_state() -> tuple[str, ...]:
    """The stamp, the sizes and the digest of the package's source as it is now."""
    look = _look()
    return look.stamp, look.sizes, _source_digest(look.stamp)


def _text_in(path: str) -> str:
    with contextlib.suppress(OSError, UnicodeError), open(path, encoding="utf-8") as file:
        return file.read()
    return ""


@functools.cache
def listed() -> Mapping[str, str]:
    """The fingerprint of each of the package's kernels by name; none if the source changed."""
    look = _look()
    for target in machine.targets():
        own, _ = folders = cache.folders(target)
        for folder in folders:
            words = _text_in(os.path.join(folder, NAME)).split()
            if words[1:2] == [look.sizes] and (
                words[0] == look.stamp
                or (folder == own and _is_as_installed(look))
                or words[2:3] == [_source_digest(look.stamp)]
            ):
                return dict(zip(words[3::2], words[4::2], strict=False))
    return {}


def write(
    source: tuple[str, ...], fingerprints: Mapping[str, str], folders: Iterable[str]
) -> str | None:
    """List the package's kernels in the first of some folders that takes the file.

    `source` is the `source_state` from before they were imported, as a build takes minutes.
    """
    lines = [*source, *(" ".join(pair) for pair in sorted(fingerprints.items()))]
    text = "\n".join([*lines, ""])
    for folder in folders:
        path = os.path.join(folder, NAME)
        with contextlib.suppress(OSError):
            if _text_in(path) != text:
                with open(draft := f"{path}.{os.getpid()}", "wb") as file:
                    file.write(text.encode())
                os.replace(draft, path)
            return path
    return None
