"""Turning Ctrl-C and its kin into one exception, so that a command can clean up."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, NoReturn

_NAMES = "SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"
_STOPS = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
#: Seconds after which a signal that was lost is sent again.
_AGAIN = 0.05


class Interrupted(BaseException):
    """A signal asked the run to stop; the argument is its name."""


def ignore() -> None:
    """Let nothing cut short what follows."""
    for number in _STOPS:
        signal.signal(number, signal.SIG_IGN)


def _interrupt(number: int, frame: FrameType | None) -> NoReturn:
    ignore()  # The clean-up must survive a second Ctrl-C.
    raise Interrupted(signal.Signals(number).name)


def _resend(number: int) -> None:
    """A real signal also wakes a thread that is waiting."""
    if hasattr(signal, "pthread_kill"):
        signal.pthread_kill(threading.main_thread().ident or 0, number)
    else:
        signal.raise_signal(number)


def catch() -> None:
    """Raise `Interrupted` at the first signal that is not being ignored.

    Python drops what a destructor raises, so a signal that arrives in one is sent again.
    """
    caught = [number for number in _STOPS if signal.getsignal(number) != signal.SIG_IGN]

    def handle() -> None:
        for number in caught:
            signal.signal(number, _interrupt)

    def dropped(event: Any) -> None:
        if isinstance(event.exc_value, Interrupted):
            handle()
            number = signal.Signals[str(event.exc_value)]
            threading.Timer(_AGAIN, _resend, [number]).start()
        else:
            sys.__unraisablehook__(event)

    handle()
    sys.unraisablehook = dropped


@contextlib.contextmanager
def held() -> Iterator[None]:
    """Signals that arrive in here are handled only afterwards."""
    is_main = threading.current_thread() is threading.main_thread()
    stops = _STOPS if is_main else ()
    handlers = {n: handler for n in stops if callable(handler := signal.getsignal(n))}
    caught: dict[int, FrameType | None] = {}
    try:
        for number in handlers:
            signal.signal(number, caught.__setitem__)
        yield
    finally:
        for number in reversed(handlers):
            signal.signal(number, handlers[number])
        for number, frame in caught.items():
            handlers[number](number, frame)


def deferring(function: Callable[..., int]) -> Callable[..., int]:
    """A C function that calls back into Python, with signals handled only after it returns.

    ctypes would drop the exception of a handler, and give the caller an arbitrary result.
    """

    def call(*arguments: Any) -> int:
        if threading.current_thread() is not threading.main_thread():
            return function(*arguments)
        with held():
            return function(*arguments)

    return call


def stop_when_input_ends() -> None:
    """Act as on Ctrl-C once the standard input, a pipe, is closed. Call it after `catch`.

    So a program with no console can stop this one on any system, and does so if it dies.
    """
    signal.signal(signal.SIGINT, _interrupt)  # A parent in the background has it ignored.
    # On Windows, a read that waits on the standard handle would hold up loading any library.
    pipe = os.dup(0)
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), 0)

    def watch() -> None:
        with contextlib.suppress(OSError):
            while os.read(pipe, 256):
                pass
        _resend(signal.SIGINT)

    threading.Thread(target=watch, daemon=True).start()
