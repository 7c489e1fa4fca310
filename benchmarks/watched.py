"""The command, which first prints the address of the word that says whether the GIL is held.

CPython keeps the GIL in its static ``_PyRuntime``: the switch interval, the last thread to hold
it, and then that word.
"""

import ctypes
import itertools
import sys

from thalweg.files import launch

#: The words of ``_PyRuntime`` that are searched.
_MOST_WORDS = 20_000


def _lock_address() -> int:
    start = ctypes.addressof(ctypes.c_char.in_dll(ctypes.pythonapi, "_PyRuntime"))
    ctypes.pythonapi.PyThreadState_Get.restype = ctypes.c_void_p
    wanted = round(sys.getswitchinterval() * 1e6), ctypes.pythonapi.PyThreadState_Get()
    words = (ctypes.c_uint64 * _MOST_WORDS).from_address(start)
    for place, pair in enumerate(itertools.pairwise(words)):
        if pair == wanted:
            return start + 8 * (place + 2)
    sys.exit("This Python does not keep its GIL where CPython 3.11 to 3.13 do")


print(_lock_address(), flush=True)
launch.main()
