"""Turning Ctrl-C and its kin into one exception, so that a command can clean up."""

import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, NoReturn

_NAMES = "SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"
_STOPS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]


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


def deferring(function: Callable[..., int]) -> Callable[..., int]:
    """A C function that calls back into Python, with signals handled only after it returns.

    ctypes would drop the exception of a handler, and give the caller an arbitrary result.
    """

    def call(*arguments: Any) -> int:
        if threading.current_thread() is not threading.main_thread():
            return function(*arguments)
        handlers = {n: handler for n in _STOPS if callable(handler := signal.getsignal(n))}
        caught: dict[int, FrameType | None] = {}
        try:
            for number in handlers:
                signal.signal(number, caught.__setitem__)
            return function(*arguments)
        finally:
            for number in reversed(handlers):
                signal.signal(number, handlers[number])
            for number, frame in caught.items():
                handlers[number](number, frame)

    return call
