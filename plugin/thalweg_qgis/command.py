"""Finding the command, and talking to it. `thalweg.files.plugin` is the other side."""

from __future__ import annotations

import json
import os
import re
import shutil
import tempfile
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from . import processes
from .errors import Cancelled, Failure

REQUEST = "THALWEG_PLUGIN_REQUEST"
#: Seconds that a cancelled run gets to remove its scratch files.
GRACE = 60.0
HOW_TO_INSTALL = (
    'run "Install Thalweg" in the Processing toolbox, or qgis_process run thalweg:install'
)

Event = dict[str, Any]


class Command(NamedTuple):
    """How to start the command, and what to do if it is unfit."""

    words: Sequence[str]
    remedy: str


class Needs(NamedTuple):
    """The least version of the command, and the protocol that it must speak."""

    version: str
    protocol: int


def in_python(python: str) -> list[str]:
    """The words that start the command in a Python, whatever is in the current folder."""
    return [python, "-I", "-X", "utf8", "-m", "thalweg"]


def find(setting: str, own_python: str | None) -> Command:
    """The program or the Python in `setting`; else the plugin's own; else the one on PATH."""
    if setting:
        path = shutil.which(setting)
        if path is None:
            raise Failure(
                f"Thalweg's command is set to {setting}, which is no program. Change or clear "
                "that in Options > Processing > Providers > Thalweg"
            )
        is_python = os.path.basename(path).lower().startswith("python")
        return Command(
            in_python(path) if is_python else [path],
            "Update it, or clear it in Options > Processing > Providers > Thalweg",
        )
    remedy = f"To get one that fits, {HOW_TO_INSTALL}"
    if own_python:
        return Command(in_python(own_python), remedy)
    if path := shutil.which("thalweg"):
        return Command([path], remedy)
    raise Failure(f"Thalweg's command is not installed yet: {HOW_TO_INSTALL}")


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)[:3]]


def _event_in(line: str) -> Event | None:
    try:
        event = json.loads(line)
    except ValueError:
        return None
    return event if isinstance(event, dict) and "event" in event else None


class _Talk:
    """What one run has said so far."""

    def __init__(self, command: Command, needs: Needs, hear: Callable[[Event], None]) -> None:
        self._command = command
        self._needs = needs
        self._hear = hear
        self._has_greeted = False
        self._error = ""
        #: Its last lines that were no events.
        self._strays: deque[str] = deque(maxlen=20)
        self.outputs: dict[str, Event] = {}

    def _unfit(self, reason: str) -> Failure:
        return Failure(f"The command {self._command.words[0]} {reason}. {self._command.remedy}")

    def _check(self, hello: Event) -> None:
        version = hello["version"]
        ours = f"this plugin, which is of version {self._needs.version}"
        if _numbers(version) < _numbers(self._needs.version):
            raise self._unfit(f"is of version {version}, and too old for {ours}")
        if hello["protocol"] != self._needs.protocol:
            raise self._unfit(f"is of version {version}, and does not go with {ours}")
        self._has_greeted = True

    def take(self, line: str) -> None:
        """Act on a line of the command's."""
        event = _event_in(line)
        if event is None:
            self._strays.append(line)
        elif event["event"] == "hello":
            self._check(event)
        elif event["event"] == "unknown":
            raise self._unfit(f"is too old for this plugin ({event['text']})")
        elif event["event"] == "error":
            self._error = event["text"]
        elif event["event"] == "output":
            self.outputs[event["name"]] = event
        else:
            self._hear(event)

    def end(self, status: int) -> None:
        """Raise the cause, unless it has succeeded."""
        said = "\n".join(self._strays)
        if self._error:
            raise Failure(self._error)
        if not self._has_greeted and re.search(
            r"^thalweg \d|No such option", said, re.MULTILINE
        ):
            raise self._unfit("is too old for this plugin")
        if not self._has_greeted:
            raise self._unfit(f"does not start ({said or f'exit status {status}'})")
        if status:
            raise Failure(f"The command ended unexpectedly, with exit status {status}\n{said}")


def run(
    command: Command,
    needs: Needs,
    arguments: Sequence[str],
    hear: Callable[[Event], None],
    is_cancelled: Callable[[], bool],
) -> dict[str, Event]:
    """Run a command line of any length; return by name what it says of each output.

    `hear` gets its phases, progress, notes and warnings.
    """
    talk = _Talk(command, needs, hear)
    # A command that knows of no requests answers with its version, and does nothing.
    words = [*command.words, "--version"]
    # The command looks for a cluster before it reads the request.
    words += ["--scheduler"] * any(word.startswith("--scheduler") for word in arguments)
    with tempfile.TemporaryDirectory(prefix="thalweg-request-") as folder:
        request = os.path.join(folder, "request.json")
        with open(request, "w", encoding="utf-8") as file:
            json.dump(list(arguments), file)
        status = processes.run(words, talk.take, is_cancelled, GRACE, {REQUEST: request})
    if status and is_cancelled():
        raise Cancelled
    talk.end(status)
    return talk.outputs
