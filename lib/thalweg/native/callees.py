"""Calls from a kernel to code that is chosen at run time: another kernel, or Python."""

import ctypes
from collections.abc import Callable

import numpy as np

from thalweg.native.kernel import DONE, RESULTS, KernelStopped, inline, raised
from thalweg.native.primitives import address, call, local
from thalweg.native.types import I64, State
from thalweg.system import files


class Callee(State):
    """A function of the type `kernel.ENTRY`, and the words that it is called with."""

    entry: int
    arguments: int


@inline
def call_entry(entry: int, arguments: int, results: I64, a: int, b: int) -> None:
    """Call a function of the type `kernel.ENTRY`. If it fails, so does its caller."""
    if call(entry, arguments, address(results), a, b) != DONE:
        raise KernelStopped


@inline
def invoke(callee: Callee, a: int, b: int) -> int:
    """Call with two integers, and return the first result."""
    results = local(RESULTS, np.int64)
    call_entry(callee.entry, callee.arguments, results, a, b)
    return results[0]


def _call_python(hook: int, results: int, a: int, b: int) -> int:
    try:
        ctypes.c_int64.from_address(results).value = State.at[hook].held["function"](a, b) or 0
    except BaseException as error:
        raised.error = error
        return 0
    return DONE


_CALL_PYTHON = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 5)(_call_python)


def hook(function: Callable[[int, int], int | None]) -> Callee:
    """A Python function for kernels to `invoke`. What it raises, the outermost kernel does."""
    callee = Callee(entry=files.address_of(_CALL_PYTHON))
    callee.arguments = callee.address
    callee.held["function"] = function
    return callee
