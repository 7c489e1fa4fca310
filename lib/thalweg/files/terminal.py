"""Telling the user, on standard error."""

import contextlib
import functools
import re
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from thalweg.schedule.progress import Listener

if TYPE_CHECKING:
    from thalweg.files.outputs import Files
    from thalweg.schedule.work import Work
    from thalweg.transfer.product import Products

# What follows "name=" is its value, unless the sentence goes on or ends there.
_VALUE = re.compile(r"(?![,.;:)]*(\s|$))")
_PREFIXES = {"note": "", "warning": "Warning: ", "error": "Error: "}


class Terminal(Listener):
    """A line for each message, and a progress bar if someone can see it."""

    def __init__(self, quiet: bool, options: Iterable[str]) -> None:
        self._quiet = quiet
        self._bar: Any = None
        self._pass = 1
        #: The warnings so far.
        self.warnings: list[str] = []
        self._options = list(options)

    @functools.cached_property
    def _mentions(self) -> re.Pattern[str]:
        """An option's name that cannot be a plain word, or a part of a path."""
        names = "|".join(f"{n}=" + rf"|{n}(?![\w./-])" * ("_" in n) for n in self._options)
        return re.compile(rf"(?<![\w./-])(?:{names})")

    def spelled(self, message: str) -> str:
        """The jobs name an option as GRASS does."""

        def as_flag(mention: re.Match[str]) -> str:
            flag = "--" + mention[0].rstrip("=").replace("_", "-")
            has_value = mention[0].endswith("=") and _VALUE.match(message, mention.end())
            return f"{flag} " if has_value else flag

        return self._mentions.sub(as_flag, message)

    def begin(self) -> None:
        """The run starts, and can be stopped from now on."""

    def say(self, message: str, kind: str = "note") -> None:
        """Print one line, in place of the bar."""
        message = _PREFIXES[kind] + message
        with contextlib.suppress(OSError):  # Nobody may be listening.
            if self._bar is not None:
                self._bar.clear()
            print(" ".join(self.spelled(message).splitlines()), file=sys.stderr, flush=True)

    def phase(self, message: str) -> None:
        self.close()
        self._pass = 1
        if not self._quiet and sys.stderr.isatty():
            from tqdm import tqdm

            form = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
            self._bar = tqdm(desc=message, total=1, leave=False, bar_format=form, miniters=0)

    def progress(self, done: int, total: int, number: int = 1) -> None:
        if self._bar is not None:
            if number > self._pass:
                self._pass = number
                self._bar.set_postfix_str(f"pass {number}", refresh=False)
                self._bar.reset()
            self._bar.n = done / total
            self._bar.update(0)

    def note(self, message: str) -> None:
        if not self._quiet:
            self.say(message)

    def warning(self, message: str) -> None:
        if self.spelled(message) not in self.warnings:
            self.warnings.append(self.spelled(message))
            self.say(message, "warning")

    def no_data(self, source: str) -> None:
        self.warning(f"{source} has no data")

    def deliver(self, files: "Files", work: "Work", products: "Products") -> None:
        """Write the outputs that options name, as this user needs them."""
        files.deliver(work, products)

    def wrote(self, names: Iterable[str]) -> None:
        """A run's folder has these outputs."""

    def close(self) -> None:
        """Take the bar away."""
        if self._bar is not None:
            with contextlib.suppress(OSError):
                self._bar.close()
            self._bar = None
