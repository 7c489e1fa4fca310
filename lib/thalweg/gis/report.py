"""Telling the user, in GRASS's own way."""

import ctypes
import os

from thalweg.gis import clib
from thalweg.schedule.progress import Listener


class Messages(Listener):
    """GRASS messages and progress, at the verbosity and in the format asked for."""

    #: The pass, and the fiftieths of it, that were last shown.
    _shown = 0, 0

    def phase(self, message: str) -> None:
        self.note(message)
        self._shown = 0, 0
        self.progress(0, 1)

    def progress(self, done: int, total: int, number: int = 1) -> None:
        if number != self._shown[0]:
            clib.gis().G_percent_reset()
        if (step := (number, 50 * done // total)) != self._shown:
            self._shown = step
            clib.gis().G_percent(ctypes.c_long(done), ctypes.c_long(total), 2)

    def note(self, message: str) -> None:
        clib.gis().G_message(b"%s", os.fsencode(message))

    def warning(self, message: str) -> None:
        clib.gis().G_warning(b"%s", os.fsencode(message))
