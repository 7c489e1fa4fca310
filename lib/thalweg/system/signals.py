"""Turning Ctrl-C and its kin into one exception, so that a command can clean up."""

import signal
from types import FrameType
from typing import NoReturn

_STOPS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


class Interrupted(BaseException):
    """A signal asked the run to stop; the argument is its name."""


def ignore() -> None:
    """Let nothing cut short what follows."""
    for number in _STOPS:
        signal.signal(number, signal.SIG_IGN)


def _interrupt(number: int, frame: FrameType | None) -> NoReturn:
    ignore()  # The clean-up must survive a second Ctrl-C.
    raise Interrupted(signal.Signals(number).name)


def catch() -> None:
    """Raise `Interrupted` at the first signal that is not being ignored."""
    for number in _STOPS:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)
