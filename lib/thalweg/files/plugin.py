"""The command's side of its talk with the QGIS plugin. This is private, and no API.

The variable `command.REQUEST` names a JSON file with a list of arguments, which may be
longer than a command line on Windows. The command answers on standard output, an event a line:

    {"event": "hello", "protocol": 1, "version": "0.1.0"}     always first
    {"event": "phase" | "note" | "warning" | "error", "text": ...}
    {"event": "progress", "percent": 40, "pass": 1}
    {"event": "output", "name": ..., "layer": ..., "columns": {name: type}}
    {"event": "unknown", "text": ...}                         of an option or a subcommand

Outputs count only if the exit status is 0. The run stops when standard input ends.
"""

import contextlib
import json
import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import click

import thalweg
from thalweg.files.terminal import Terminal
from thalweg.system import signals

if TYPE_CHECKING:
    from thalweg.files.outputs import Files
    from thalweg.schedule.work import Work
    from thalweg.transfer.product import Products

#: It changes whenever a plugin of an earlier release could misread the events.
PROTOCOL = 1


def _send(event: str, **details: Any) -> None:
    """It starts a new line, since a library may have left one open."""
    with contextlib.suppress(OSError):  # QGIS may be gone.
        sys.stdout.write(f"\n{json.dumps({'event': event, **details})}\n")
        sys.stdout.flush()


def greet(request: str) -> list[str]:
    """Say which command this is, and return the arguments in the file `request`."""
    _send("hello", protocol=PROTOCOL, version=thalweg.__version__)
    with open(request, encoding="utf-8") as file:
        return json.load(file)


def refuse(error: click.UsageError) -> None:
    """Tell of a wrong command line. A name that is unknown here comes from a newer plugin."""
    text = error.format_message()
    _send("unknown" if text.startswith("No such ") else "error", text=text)


class Plugin(Terminal):
    """Sends events in place of messages, and makes outputs ready to be shown."""

    def __init__(self, quiet: bool, given: Mapping[str, Any]) -> None:
        super().__init__(quiet, given)
        self._given = given
        #: The last percent and pass that were sent.
        self._sent = 0, 1

    def begin(self) -> None:
        signals.stop_when_input_ends()

    def phase(self, message: str) -> None:
        self._sent = 0, 1
        _send("phase", text=message)

    def progress(self, done: int, total: int, number: int = 1) -> None:
        percent = 100 * done // total
        number = max(number, self._sent[1])  # The end of a phase has no number.
        if (percent, number) != self._sent:
            self._sent = percent, number
            _send("progress", **{"percent": percent, "pass": number})

    def say(self, message: str, kind: str = "note") -> None:
        _send(kind, text=self.spelled(message))

    def deliver(self, files: "Files", work: "Work", products: "Products") -> None:
        from thalweg.files import presenting

        for name, details in presenting.deliver(files, work, products, self._given).items():
            _send("output", name=name, **details)

    def wrote(self, names: Iterable[str]) -> None:
        for name in names:
            _send("output", name=name)
