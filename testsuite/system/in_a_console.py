"""Run a command in this process's console on Windows, and print what then stands on its screen.

    python in_a_console.py KEY WORDS...

KEY is sent when the command pauses: 0 for Ctrl-C, 1 for Ctrl-Break, or - for none.
"""

import ctypes
import json
import msvcrt
import os
import signal
import subprocess
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import pausing

kernel = ctypes.windll.kernel32
key, *words = sys.argv[1:]
kernel.SetConsoleCtrlHandler(None, False)  # The tests may have been started to ignore Ctrl-C.
for number in (signal.SIGINT, signal.SIGBREAK):
    signal.signal(number, lambda *_: None)
screen = os.open("CONOUT$", os.O_RDWR)
process = subprocess.Popen(words, stdout=screen, stderr=screen, stdin=subprocess.DEVNULL)
if key != "-":
    assert pausing.wait(process)
    assert kernel.GenerateConsoleCtrlEvent(int(key), 0)
status = process.wait()
text, count = ctypes.create_unicode_buffer(4001), ctypes.c_uint32()
handle = ctypes.c_void_p(msvcrt.get_osfhandle(screen))
assert kernel.ReadConsoleOutputCharacterW(handle, text, 4000, 0, ctypes.byref(count))
print(json.dumps([status, text.value]))
