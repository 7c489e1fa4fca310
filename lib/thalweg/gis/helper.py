"""Helper processes, which make all calls to libraster.

They read and write rows while the threads compute, and a fatal error in libraster
ends only them. They are forked before any thread starts or any map is in memory.
"""

import contextlib
import ctypes
import os
import pickle
from collections.abc import Callable
from typing import Any, NoReturn

from thalweg.errors import ThalwegError
from thalweg.gis import clib
from thalweg.system import processes


class Link:
    """One end of the pipes between the main process and a helper."""

    def __init__(self, incoming: int, outgoing: int, shared: int) -> None:
        self._incoming = open(incoming, "rb")  # noqa: SIM115
        self._outgoing = open(outgoing, "wb", buffering=0)  # noqa: SIM115
        #: A file in memory that both ends can use, or -1.
        self.shared = shared

    def send(self, message: Any = None) -> None:
        """Send a message; if the other end has gone, `receive` will say why."""
        data = memoryview(pickle.dumps(message))
        with contextlib.suppress(BrokenPipeError):
            while data:
                data = data[self._outgoing.write(data) :]

    def receive(self) -> Any:
        """Wait for a message."""
        return pickle.load(self._incoming)

    def close(self) -> None:
        """Close this end."""
        self._incoming.close()
        self._outgoing.close()
        if self.shared >= 0:
            os.close(self.shared)


def _serve(link: Link) -> NoReturn:
    """Run each function that arrives, and send back its result."""
    messages: list[str] = []

    def on_message(text: bytes, fatal: int) -> int:
        # libraster often gives the cause as a warning, just before the error.
        messages[:] = [*messages[-1:], os.fsdecode(text)]
        if fatal:
            link.send(ThalwegError(". ".join(part.rstrip(".") for part in messages[::-1])))
            os._exit(1)
        return 0

    handler = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_char_p, ctypes.c_int)(on_message)
    clib.gis().G_set_error_routine(handler)
    try:
        while True:
            function, arguments = link.receive()
            messages.clear()
            link.send(function(link, *arguments))
    except EOFError:
        pass
    except (Exception, SystemExit) as error:
        link.send(error)
    finally:
        os._exit(0)


class Helper:
    """A process that runs functions whose first parameter is its `Link`."""

    def __init__(self, others: list["Helper"], prepare: Callable[[], object] = int) -> None:
        """It starts with `prepare`, whose failure is left for a call to meet again."""
        shared = processes.shared_file()

        def child(incoming: int, outgoing: int) -> NoReturn:
            for other in others:
                other.link.close()
            with contextlib.suppress(OSError, SystemExit):
                prepare()
            _serve(Link(incoming, outgoing, shared))

        self._failure: BaseException | None = None
        self.pid, incoming, outgoing = processes.fork(child)
        self.link: Link = Link(incoming, outgoing, shared)

    def start(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Have the helper call a function."""
        self.link.send((function, arguments))

    def receive(self) -> Any:
        """The helper's next message or result; raises what made it fail."""
        if self._failure is None:
            try:
                message = self.link.receive()
            except (EOFError, pickle.UnpicklingError):
                message = ThalwegError(
                    f"The helper process {self.pid}, which reads or writes maps, "
                    "ended unexpectedly"
                )
            if not isinstance(message, BaseException):
                return message
            self._failure = message
        raise self._failure

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Have the helper call a function, and wait for the result."""
        self.start(function, *arguments)
        return self.receive()

    def kill(self) -> None:
        """End the process, which wakes any thread that waits for it."""
        processes.kill(self.pid)

    def close(self) -> None:
        """End the process, and wait for it."""
        processes.kill(self.pid, wait=True)
        self.link.close()


class Helpers:
    """Those of a run.

    The `first` is forked before NumPy is imported. It loads libraster meanwhile, which with
    GDAL behind it takes as long. It is given only functions of modules that do not import
    NumPy. Most runs need no other.
    """

    def __init__(self) -> None:
        clib.gis()
        self.first = Helper([], clib.raster)
        self.all = [self.first]

    def hire(self, count: int) -> list[Helper]:
        """So many that can take arrays. Ask first before any thread starts, as this forks."""
        while len(self.all) <= count:
            clib.raster()  # They share its memory.
            self.all.append(Helper(self.all))
        return self.all[1 : 1 + count]

    def close(self) -> None:
        """End them, and wait for them."""
        for helper in self.all:
            helper.close()
