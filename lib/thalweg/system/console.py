"""The command's words and streams, which on Windows are left to the program to set up."""

import io
import os
import sys


def expanded(word: str) -> list[str]:
    """The files that a word with `*` or `?` stands for, in order; or else the word itself.

    As in Windows' own commands, brackets are plain letters: `dem[1].tif` is not `dem1.tif`.
    """
    if "*" not in word and "?" not in word:
        return [word]
    import glob

    return sorted(glob.glob(word.replace("[", "[[]"))) or [word]


def arguments() -> list[str]:
    """The words of the command line, with patterns expanded where no shell has done so."""
    words = sys.argv[1:]
    return [name for word in words for name in expanded(word)] if os.name == "nt" else words


def prepare_streams() -> None:
    """Let any text be printed. To a file or a pipe, Windows would write in a code page."""
    is_unicode_wanted = os.name == "nt" and not os.environ.get("PYTHONIOENCODING")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = "utf-8" if is_unicode_wanted else None
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
