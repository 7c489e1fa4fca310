"""Making the command's messages name things as the dialog does."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from .description import Parameter


def quoted(title: str) -> str:
    """A parameter or a layer, as a message names it."""
    return f"\u201c{title}\u201d"


def reworded(text: str, parameters: Iterable[Parameter], files: Mapping[str, str]) -> str:
    """Text with titles in place of flags.

    `files` has what to say for each of a run's paths, in which nothing else is replaced.
    """
    titles: dict[str, str] = {}
    for parameter in parameters:
        if parameter.flag:
            titles.setdefault(parameter.flag, quoted(parameter.title))
    paths = [re.escape(path) for path in sorted(files, key=len, reverse=True)]
    flag = r"(?<![^\s(])--[a-z][a-z0-9-]*(?![\w/\\-]|\.\w)"

    def replacement(found: re.Match[str]) -> str:
        return files.get(found[0]) or titles.get(found[0]) or found[0]

    return re.sub("|".join([*paths, flag]), replacement, text)
