"""The command of this checkout, as a program. It serves any system.

If `THALWEG_TEST_STALL` names a file that exists, a run waits for ever at the first progress of
"Writing files", once it has said "stalled" and its process's number.
"""

import os
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "lib"))


def stall():
    from thalweg.files.plugin import Plugin

    phase = Plugin.phase

    def stalled(self, *progress):
        self.note(f"stalled {os.getpid()}")
        while True:
            time.sleep(0.02)

    def announced(self, message):
        phase(self, message)
        if message.startswith("Writing files"):
            Plugin.progress = stalled

    Plugin.phase = announced


if __name__ == "__main__":
    from thalweg.files import command, launch

    if os.path.exists(os.environ.get("THALWEG_TEST_STALL", "")):
        stall()
        sys.exit(command.main())
    launch.main()
